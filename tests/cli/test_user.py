import os

import pytest

from station.errors import InputError
from station.web.users import Role, has_password, new_user, read_users, write_users


def test_users_are_added_changed_listed_and_removed(station, tmp_path):
    (tmp_path / "station.toml").write_text('[web]\nusers_file = "people.toml"\n')
    path, name = tmp_path / "people.toml", 'Zoë "Z" O\\Neil'
    assert station("user", "add", name, "--role", "viewer", input="first word\n").returncode == 0
    changed = station("user", "add", name, "--role", "Supervisor", input="zweites Wört\r\n")
    assert "is changed, as supervisor" in changed.stdout
    user = read_users(path)[name]
    assert has_password(user, "zweites Wo\u0308rt")
    assert not has_password(user, "first word")
    assert "zweites" not in path.read_text("utf-8")
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0
    assert station("user", "list").stdout == f"supervisor  {name}\n"
    assert station("user", "remove", name).returncode == 0
    assert read_users(path) == {}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add", "ada", "--role", "operator"], "8 to 200"),
        (["add", "a:b", "--role", "operator"], "no colon"),
        (["remove", "ada"], "no user 'ada'"),
        (["list", "--config", "other.toml"], "--config"),
    ],
)
def test_bad_input_is_explained(station, tmp_path, arguments, cause):
    (tmp_path / "station.toml").write_text("")
    refused = station("user", *arguments, input="short\n")
    assert (refused.returncode, cause in refused.stderr) == (2, True)
    assert not (tmp_path / "users.toml").exists()


def test_hashes_are_salted_and_a_plain_password_is_no_hash(tmp_path):
    assert new_user(Role.VIEWER, "same words") != new_user(Role.VIEWER, "same words")
    path = tmp_path / "users.toml"
    path.write_text('[users.ada]\nrole = "supervisor"\nhash = "same words"\n')
    with pytest.raises(InputError, match=r"users\.ada\.hash: not a password hash"):
        read_users(path)
    with pytest.raises(InputError, match="cannot be written"):
        write_users(tmp_path / "missing" / "users.toml", {})


def test_a_write_that_fails_leaves_no_copy_of_the_hashes(tmp_path):
    (path := tmp_path / "users.toml").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_users(path, {"ada": new_user(Role.VIEWER, "same words")})
    assert list(tmp_path.iterdir()) == [path]
