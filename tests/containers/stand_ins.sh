# Stand-ins for the base images, made from Debian's packages where no image can be pulled.
# They get this machine's certificates, and its settings for apt and pip.

stand_in_for_python() {
    local overlay=$scratch/overlay packages=python3,python3-venv,python-is-python3,ca-certificates,netbase sources=()
    [[ $(dpkg --print-architecture) == amd64 ]] || packages+=,python3-dev # the real image always has the headers

    mkdir -p "$overlay"/etc/{apt/apt.conf.d,dpkg/dpkg.cfg.d} "$overlay/usr/local/share/ca-certificates"
    cp -rL /usr/local/share/ca-certificates/. "$overlay/usr/local/share/ca-certificates"
    apt-config dump | grep -E '^Acquire::(https?::|Check-)' >"$overlay/etc/apt/apt.conf.d/90machine" || true
    printf '%s\n' 'Acquire::Languages "none";' 'Dir::Cache::pkgcache "";' 'Dir::Cache::srcpkgcache "";' \
        'APT::Keep-Downloaded-Packages "false";' >"$scratch/90small"
    printf '%s\n' force-unsafe-io path-exclude=/usr/share/{doc,info,locale,man}/\* >"$overlay/etc/dpkg/dpkg.cfg.d/small"
    {
        printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\ndisable-pip-version-check = true\n'
        "$python" -m pip config list | sed -nE "s/^[^.]+\.(index-url|proxy|trusted-host)='(.*)'$/\1 = \2/p" | tac | sort -suk1,1
    } >"$overlay/etc/pip.conf"

    mapfile -t sources < <(apt-get indextargets --no-release-info --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' |
        grep -E ' bookworm(-security)? main$' | sort -u)
    ((${#sources[@]})) || fail "A stand-in for $1 needs Debian 12 (bookworm) in this machine's apt sources."
    mmdebstrap --variant=apt --include="$packages" --aptopt="$overlay/etc/apt/apt.conf.d/90machine" \
        --setup-hook="cp -r '$overlay/.' \"\$1\"" --customize-hook="copy-in '$scratch/90small' /etc/apt/apt.conf.d" \
        bookworm "$scratch/python.tar" "${sources[@]}"
    podman import --quiet --change 'LABEL stand-in=true' \
        --change 'ENV PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin' "$scratch/python.tar" "$1"
}

# Debian's PostgreSQL, on top of the image named second.
stand_in_for_postgres() {
    build --tag "$1" --build-arg BASE="$2" tests/containers/postgres
}
