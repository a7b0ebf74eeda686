"""Runs one page of the manual as a reader would: `python manual.py PAGE URL`, in a scratch folder.

```bash and ```python blocks run in order, and each language keeps its variables from block to block. A ```json block
must parse, and one that is a whole request is sent. ```console blocks (installing, serving, long runs) are left out.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import httpx

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
DOCUMENTED_URL = "127.0.0.1:8000"
# Without the curl function, an example that the service refuses would pass.
SHELL = """set -aeo pipefail
[ ! -f "$STATE" ] || source "$STATE"
curl() { command curl "$@" -w '%{stderr}status %{http_code}\\n' 2>>"$STATE.curl"; }
"""


def blocks(page):
    """The line, language and code of each fenced block."""
    text = page.read_text()
    for found in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{found[1]}", "", found[3])
        yield text.count("\n", 0, found.start()) + 1, found[2], code


def run_bash(code, state):
    replies = Path(f"{state}.curl")
    replies.write_text("")
    subprocess.run(["bash", "-c", f'STATE="{state}"\n{SHELL}{code}\nexport -p > "$STATE"'], check=True)
    refusals = re.findall(r"status ([045]\d\d)", replies.read_text())
    unannounced = [status for status in refusals if not re.search(f"#.*{status}", code)]
    assert not unannounced, f"curl got {unannounced}. If that is meant, say so in a comment."


def send_json(code, url):
    document = json.loads(code)
    if not isinstance(document, dict) or "..." in code:
        return
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        if "family" in document and "name" in document:
            reply = client.post("/v1/training-jobs", json=document)
            assert reply.status_code == 202, reply.text
            client.post(f"{reply.headers['Location']}/cancel")
        elif "problem" in document and "vary" not in document and "examples" not in document:
            route = "solve/batch" if "instances" in document else "mpc/simulate" if "steps" in document else "solve"
            reply = client.post(f"/v1/{route}", json=document)
            assert reply.status_code == 200, reply.text


def run_page(page, url):
    variables, state = {"__name__": "__main__"}, Path(".shell-state").absolute()
    for line, language, written in blocks(page):
        code = written.replace(DOCUMENTED_URL, url.removeprefix("http://"))
        print(f"--- {page.name}, line {line}", flush=True)
        if language == "bash":
            run_bash(code, state)
        elif language == "python":
            exec(compile("\n" * line + code, page, "exec"), variables)
        elif language == "json":
            send_json(code, url)


if __name__ == "__main__":
    run_page(Path(sys.argv[1]), sys.argv[2])
