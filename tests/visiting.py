"""A visitor without a browser: it keeps cookies, reads pages, and submits their forms."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

import httpx

from tests.serving import ADMIN_TOKEN, PASSWORD

_VOID = {"br", "img", "input", "link", "meta"}


@dataclass
class Node:
    tag: str
    attributes: dict
    children: list = field(default_factory=list)

    def all(self, tag=None, **attributes):
        found = []
        for child in self.children:
            if isinstance(child, Node):
                if tag in (None, child.tag) and attributes.items() <= child.attributes.items():
                    found.append(child)
                found += child.all(tag, **attributes)
        return found

    def one(self, tag=None, **attributes):
        (node,) = self.all(tag, **attributes)
        return node

    @property
    def raw_text(self):
        return "".join(child if isinstance(child, str) else child.raw_text for child in self.children)

    @property
    def text(self):
        return " ".join(self.raw_text.split())

    def values(self):
        """What a browser would send for this form."""
        sent = {}
        for node in self.all():
            name, kind = node.attributes.get("name"), node.attributes.get("type")
            if node.tag == "textarea":
                sent[name] = node.raw_text.removeprefix("\n")
            elif node.tag == "select":
                sent[name] = (node.all("option", selected=None) or node.all("option"))[0].attributes["value"]
            elif kind in ("radio", "checkbox"):
                if name and "checked" in node.attributes:
                    sent[name] = node.attributes.get("value", "on")
            elif node.tag == "input" and kind != "file":
                sent[name] = node.attributes.get("value", "")
        return sent


class Page(Node, HTMLParser):
    def __init__(self, reply):
        Node.__init__(self, "document", {})
        HTMLParser.__init__(self)
        self.reply, self.status, self.path, self._open = reply, reply.status_code, reply.url.path, [self]
        self.feed(reply.text)

    def handle_starttag(self, tag, attributes):
        node = Node(tag, dict(attributes))
        self._open[-1].children.append(node)
        if tag not in _VOID:
            self._open.append(node)

    def handle_endtag(self, tag):
        assert self._open.pop().tag == tag, f"{self.path}: a stray </{tag}> at line {self.getpos()[0]}"

    def handle_data(self, text):
        self._open[-1].children.append(text)

    def form(self, action=None, having=None):
        """The first form that posts there, by default to this page, and has that field."""
        posted = [form for form in self.all("form", method="post") if having is None or having in form.values()]
        return next(form for form in posted if form.attributes.get("action", self.path) == (action or self.path))

    @property
    def refusal(self):
        return self.one(role="alert").text


class Visitor(httpx.Client):
    def __init__(self, url):
        super().__init__(base_url=url, headers={"Accept": "text/html"}, timeout=120, verify=False, trust_env=False)

    def open(self, path, status=200, **query):
        page = Page(self.get(path, params=query or None, follow_redirects=True))
        assert page.status == status, f"{path}: {page.text}"
        return page

    def submit(self, page, typed=None, action=None, files=None, status=200):
        """Type into one of the page's forms and send it. Returns the next page."""
        typed = {name: str(value) for name, value in (typed or {}).items()}
        values = page.form(action, next(iter(typed), None)).values()
        reply = self.post(action or page.path, data=values | typed, files=files, follow_redirects=True)
        following = Page(reply)
        assert following.status == status, following.one("main").text[:600]
        return following

    def log_in(self, name=None):
        """As that account, or with the admin token."""
        typed = {"name": name, "password": PASSWORD} if name else {"token": ADMIN_TOKEN}
        self.submit(self.open("/login"), typed)
        return self

    @property
    def csrf(self):
        return re.search(r'name="csrf" value="(\w+)"', self.get("/login").text)[1]
