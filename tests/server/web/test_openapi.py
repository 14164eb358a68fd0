import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.specs.openapi.checks import response_schema_conformance

from tests.serving import ADMIN_TOKEN, Api

pytestmark = pytest.mark.slow


def test_no_request_made_from_the_spec_gets_a_server_error(sqlite_server, postgresql_server):
    """Making a request up takes longer than answering it, so each goes to both databases."""
    urls = [server.emptied().url for server in (sqlite_server, postgresql_server)]
    for url in urls:
        with Api(url) as api:
            api.launch(verify=2)
            api.report(api.lease(pairs=5))
            spec = schemathesis.openapi.from_dict(api.get(f"{url}/openapi.json").json())
    known = {"run_id": 1, "lease_id": 1}  # so that requests get past "there is no such run"
    operations = sorted((found.ok() for found in spec.get_all_operations()), key=lambda o: o.method == "delete")
    assert len(operations) > 50
    for operation in operations:

        @settings(max_examples=12, phases=[Phase.generate])
        @given(case=st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
        def send(case):
            if case.meta.generation.mode is GenerationMode.POSITIVE:
                case.path_parameters.update({k: v for k, v in known.items() if k in case.path_parameters})
            for url in urls:
                reply = case.call(base_url=url, headers={"Authorization": f"Bearer {ADMIN_TOKEN}"}, timeout=120)
                assert reply.status_code < 500, (case.as_curl_command(), reply.text)
                case.validate_response(reply, checks=[response_schema_conformance])

        send()
