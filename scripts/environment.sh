# Sourced by scripts/run and scripts/test.

checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
venv="$checkout/.venv"

# The Pythons for which every pin has a wheel. `immutables`, which Snakemake needs, has none for 3.14.
served="3.11, 3.12 or 3.13"
is_served() {
    "$1" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null
}

find_python() {
    local candidate candidates=(python3 python python3.{13,12,11})
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if is_served "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    echo "The pinned packages need Python $served. Install one, or give its path in PYTHON." >&2
    return 1
}

# install_requirements run|multilevel|dev [PIP OPTION...]
# Bring .venv up to requirements/NAME.txt, unless it already is.
install_requirements() {
    local pins="$checkout/requirements/$1.txt" stamp="$venv/installed-$1" wanted python
    # The path is part of the stamp because an editable install points at it.
    wanted="$checkout $(cat "$pins" "$checkout/pyproject.toml" | cksum)"
    if [[ -x "$venv/bin/python" && "$(cat "$stamp" 2>/dev/null)" == "$wanted" ]]; then
        return
    fi
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python="$(find_python)"
        "$python" -m venv "$venv" >&2
    elif ! is_served "$venv/bin/python"; then
        echo "The pinned packages need Python $served. Delete $venv and try again." >&2
        return 1
    fi
    echo "Installing requirements/$1.txt into .venv; the first time takes a few minutes." >&2
    local pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps)
    (cd "$checkout" && "${pip[@]}" "${@:2}" --requirement "requirements/$1.txt" --editable . >&2)
    echo "$wanted" >"$stamp"
}
