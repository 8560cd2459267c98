# Sourced by scripts/run and scripts/test.

checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
venv="$checkout/.venv"

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.{14,13,12,11}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "seropool needs Python 3.11 or later. Install it, or give its path in PYTHON." >&2
    return 1
}

# install_requirements run|dev: bring .venv up to requirements/NAME.txt, unless it already is.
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
    fi
    echo "Installing requirements/$1.txt into .venv; the first time takes a few minutes." >&2
    local pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps)
    (cd "$checkout" && "${pip[@]}" --requirement "requirements/$1.txt" --editable . >&2)
    echo "$wanted" >"$stamp"
}
