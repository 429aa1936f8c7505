import json
import socket
import ssl
from http.client import HTTPSConnection

import pytest
from starlette.exceptions import HTTPException

from station.errors import InputError
from station.settings import WebSettings, load_setup
from station.web._commands import MAX_A_SECOND, MAX_BYTES
from station.web._logins import Logins
from station.web.screen import Screen
from station.web.users import read_users
from tests.web.served import PASSWORD, add_users, basic, job

SUPERVISOR = {"name": "Süpervisor", "password": PASSWORD}
TOOLS = {"a": {"driver": "open-protocol", "address": "127.0.0.1:4545"}}  # never connected to
ROUTES = ["/", "/live", "/history", "/results/1", "/certificate", "/verify", "/spc", "/export"]
ROUTES += ["/health", "/metrics", "/static/screen.js"]


@pytest.mark.parametrize(
    ("web", "needs_login"),
    [
        ({}, False),
        ({"host": "::1"}, False),
        ({"host": "Localhost", "allowed_hosts": ["127.0.0.2"]}, False),
        ({"host": "0.0.0.0"}, True),
        ({"host": "[::]"}, True),
        ({"host": "192.0.2.7"}, True),
        ({"host": "0"}, True),
        ({"host": "localhost.example"}, True),
        ({"allowed_hosts": ["line-1.example"]}, True),
    ],
)
def test_only_loopback_goes_without_users(rig, web, needs_login):
    """Making a Screen binds nothing."""
    rig.configure(web=web, tools=TOOLS)
    assert WebSettings(**web).needs_login is needs_login
    if needs_login:
        with pytest.raises(InputError, match=r"needs a login.*station user add"):
            Screen(load_setup(rig.config))
        add_users(rig.folder)
    described = Screen(load_setup(rig.config)).describe()
    assert ("unencrypted" in described) is (needs_login and "host" in web)


@pytest.mark.parametrize(
    ("web", "message"),
    [
        ({"host": "http://line-1:80"}, "web.host: .* is no host"),
        ({"allowed_hosts": ["*"]}, "is no host"),
        ({"password": "secret"}, "web.password: unknown key"),
        ({"key_file": "key.pem"}, "Add cert_file"),
        ({"cert_file": "none.pem"}, "web.cert_file: .* cannot be loaded"),
        ({"users_file": "station.toml"}, "unknown key"),
    ],
)
def test_a_bad_table_is_explained(rig, web, message):
    rig.configure(web=web, tools=TOOLS)
    with pytest.raises(InputError, match=message):
        Screen(load_setup(rig.config))


def test_check_and_run_report_an_open_screen_and_a_taken_port(rig, station):
    rig.configure(web={"allowed_hosts": ["line-1"]}, tools=TOOLS)
    refused = station("check", rig.config)
    assert (refused.returncode, "needs a login" in refused.stderr) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as tool:
        tool.bind(("127.0.0.1", 0))
        port, address = taken.getsockname()[1], f"127.0.0.1:{tool.getsockname()[1]}"
        rig.configure(web={"port": port}, tools={"a": TOOLS["a"] | {"address": address}})
        assert f"port {port} is in use" in Screen(load_setup(rig.config)).check()[-1]
        refused = station("run", rig.config)
    assert (refused.returncode, "in use. Choose another port" in refused.stderr) == (2, True)


def test_a_login_guards_every_route_and_follows_the_file(serve, rig):
    site = serve(web={"allowed_hosts": ["line-1.example"]})
    assert {site.get(route).status for route in ROUTES} == {401}
    assert site.command("abort").status == 401
    for header in ("Basic !", "Basic /w==", "Bearer x", basic("vic", "wrong")["Authorization"]):
        assert site.get("/health", {"Authorization": header}).status == 401
    assert site.get("/health", basic("vic") | {"Host": "Line-1.example:443"}).status == 200
    assert site.command("abort", basic("vic")).status == 403
    assert site.command("abort", basic("olga")).status == 200
    assert site.command("lock", basic("Süpervisor"), name="Süpervisor").status == 403

    users = rig.folder / "users.toml"
    users.write_text(users.read_text("utf-8").replace('"vic"', '"victor"'), "utf-8")
    assert site.get("/health", basic("vic")).status == 401
    users.write_text("[users")
    assert site.get("/health", basic("olga")).status == 503


@pytest.mark.parametrize("has_users", [True, False])
def test_on_loopback_what_came_through_a_proxy_needs_a_login(serve, rig, has_users):
    """The addresses are only the text of headers."""
    site = serve()
    if not has_users:
        (rig.folder / "users.toml").unlink()
    hosts = ["192.0.2.10", "[2001:db8::1]:443", "0.0.0.0"]
    marks = ["X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "Forwarded", "Via"]
    marks += ["X-Real-IP", "True-Client-IP"]
    for headers in [*({"Host": host} for host in hosts), *({mark: "127.0.0.1"} for mark in marks)]:
        assert {site.get(route, headers).status for route in [*ROUTES, "/nowhere"]} == {401}
        assert site.command("sign_in", headers, name="Eve").status == 401
        as_viewer = headers | basic("vic")
        assert site.get("/health", as_viewer).status == (200 if has_users else 403)
        assert site.command("sign_in", as_viewer, name="Eve").status == 403
    assert site.service.context.operator is None
    assert site.command("sign_in", name="Ada").status == 200


def test_other_names_and_other_sites_are_refused(serve):
    site = serve()
    for host in ("rebound.example", f"localhost.rebound.example:{site.port}", "127.0.0.1@x", ""):
        assert {site.get(route, {"Host": host}).status for route in ROUTES} == {403}
    for host in ("localhost", f"[::1]:{site.port}"):
        assert site.get("/", {"Host": host}).status == 200
    foreign = [{"Origin": origin} for origin in ("http://x.example", "null", "http://127.0.0.1")]
    for headers in [*foreign, {"Sec-Fetch-Site": "same-site"}]:
        assert site.command("sign_in", headers, name="Eve").status == 403
    assert site.command("sign_in", {"Content-Type": "text/plain"}, name="Eve").status == 415
    assert site.get("/verify?head=", {"Sec-Fetch-Site": "cross-site"}).status == 403
    assert site.service.context.operator is None
    assert site.command("sign_in", {"Origin": site.url}, name="Ada").status == 200


def test_only_a_supervisor_decides_and_only_about_the_part_that_was_shown(serve, rig):
    site = serve(jobs={"pump": job("a")})
    site.command("scan", part_id="P-2")
    scrap = {"part_id": "P-2", "reason": "bent"}
    for command in ("release", "scrap", "lock", "unlock"):
        assert site.command(command, **scrap, name="olga", password=PASSWORD).status == 403
    assert site.command("scrap", **scrap).status == 403
    assert site.command("scrap", **SUPERVISOR, part_id="P-1", reason="bent").status == 409
    assert "reason" in site.command("scrap", **SUPERVISOR, part_id="P-2").json["error"]
    assert site.command("scrap", **scrap, **SUPERVISOR).status == 200
    records = json.dumps(list(rig.log().records(1000)))
    assert json.dumps("scrapped by Süpervisor: bent")[1:-1] in records
    assert not any(secret in records for secret in (PASSWORD, "scrypt"))

    guesses = [site.command("lock", name="Süpervisor", password=f"{n}").status for n in range(5)]
    assert (guesses[:3], guesses[-1]) == ([403] * 3, 429)


async def test_guesses_wait_ever_longer_and_lock_nobody_else_out(tmp_path):
    add_users(tmp_path)
    now_s = [0.0]
    logins = Logins(lambda: read_users(tmp_path / "users.toml"), lambda: now_s[0])
    assert await logins.check("panel", "olga", PASSWORD)
    for _ in range(2):
        assert await logins.check("guesser", "olga", "wrong") is None
    for wait_s in (5, 10, 20):
        assert await logins.check("guesser", "olga", "wrong") is None
        with pytest.raises(HTTPException, match=f"Try again in {wait_s} s"):
            await logins.check("guesser", "olga", PASSWORD)
        assert await logins.check("panel", "olga", PASSWORD)
        now_s[0] += wait_s
    assert await logins.check("guesser", "olga", PASSWORD)


def test_bad_commands_get_a_sentence(serve, monkeypatch):
    site, as_json = serve(jobs={"pump": job("a")}), {"Content-Type": "application/json"}
    bodies = ["", "[]", "{", b"\xff", '{"command": "fly"}', '{"command": "scan", "part_id": 7}']
    bodies += ['{"command": "scan", "part_id": "\\ud800"}', "[" * 4000]
    for body in bodies:
        answer = site.ask("POST", "/command", body, as_json)
        assert (answer.status, answer.json["error"][-1]) == (400, ".")
    assert site.command("scan", part_id="P" * MAX_BYTES).status == 413
    assert "1 to 128" in site.command("scan", part_id="P\u202eKO").json["error"]
    assert "no tool 'c'" in site.command("start", tool="c").json["error"]
    assert "too late" in site.command("start", seen=-100.0).json["error"]
    assert "station demo" in site.command("inject", tool="a", fault="cross_thread").json["error"]
    assert site.get("/command").status == 405

    monkeypatch.setattr("station.web._commands.monotonic", lambda: 1e12)
    statuses = [site.command("sign_in").status for _ in range(MAX_A_SECOND + 1)]
    assert statuses == [200] * MAX_A_SECOND + [429]
    assert site.command("abort").status == 200


def test_with_a_certificate_it_speaks_https(serve, pki):
    site = serve(web={"cert_file": pki / "broker.pem", "key_file": pki / "broker.key"})
    trust = ssl.create_default_context(cafile=pki / "broker.pem")
    connection = HTTPSConnection("127.0.0.1", site.port, context=trust)
    connection.request("GET", "/health")
    assert json.load(connection.getresponse())["station"] == "test"
    site.close()  # with the connection still open
    connection.close()
