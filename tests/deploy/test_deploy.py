"""The files in deploy/, against independent validators."""

import os
import re
import shutil
import subprocess
import time

import pytest
import yaml

from momdist.cluster.batch.cluster_file import load_cluster_file
from tests.cluster.support import BIN, DEPLOY, ROOT, local_digest, write_script
from tests.support import show, write_project


def check(tool, *arguments):
    path = shutil.which(tool, path=f"{BIN}:{os.environ['PATH']}") or pytest.skip(f"needs {tool}")
    done = subprocess.run([path, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def manifests():
    files = sorted(DEPLOY.glob("kubernetes/*.yaml"))
    return {m["kind"]: m for m in (yaml.safe_load(file.read_text()) for file in files)}


def parse_command(arguments):
    """Raises if the command line does not know these arguments."""
    from typer.main import get_command

    from momdist.cli.main import app

    return get_command(app).commands[arguments[0]].make_context("momdist", arguments[1:]).params


def test_shell_scripts_pass_shellcheck():
    check("shellcheck", *DEPLOY.rglob("*.sh"), ROOT / "workflows/nightly/merge.sh")


def test_the_example_cluster_files_load():
    systems = {load_cluster_file(file).system for file in DEPLOY.glob("*/cluster.toml")}
    assert systems == {"slurm", "htcondor", "pbs"}


def test_units_pass_systemd_analyze(tmp_path):
    for unit in DEPLOY.glob("systemd/*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/momdist/bin", str(BIN)))
        for line in re.findall(r"ExecStart=\S+ (.*)", unit.read_text()):
            assert parse_command(line.split())["output"] == "run.zarr"
    assert "momdist" not in check("systemd-analyze", "verify", *tmp_path.iterdir())


def test_the_dockerfile_passes_hadolint_and_drops_root():
    dockerfile = DEPLOY / "container/Dockerfile"
    check("hadolint", dockerfile)
    assert int(re.findall(r"(?m)^USER (\d+)", dockerfile.read_text())[-1]) > 0
    sources = re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", dockerfile.read_text())
    for name in " ".join(sources).split():
        assert (ROOT / name).exists()
        assert f"!{name}" in (ROOT / ".dockerignore").read_text().split()


def test_the_compose_file_fits_its_schema_and_publishes_on_loopback():
    file = DEPLOY / "container/compose.yaml"
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", file)
    service = yaml.safe_load(file.read_text())["services"]["momdist"]
    port = parse_command(service["command"])["port"]
    assert service["ports"] == [f"127.0.0.1:{port}:{port}"]


def test_manifests_fit_the_kubernetes_schemas():
    validator = pytest.importorskip("kubernetes_validate")
    found = manifests()
    cluster = found.pop("DaskCluster")["spec"]
    inner = [("Pod", cluster[role]["spec"]) for role in ("scheduler", "worker")]
    inner.append(("Service", cluster["scheduler"]["service"]))
    wrapped = [
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "x"}, "spec": spec}
        for kind, spec in inner
    ]
    for manifest in [*found.values(), *wrapped]:
        validator.validate(manifest, "1.33", strict=True)
    with pytest.raises(validator.ValidationError):
        validator.validate({**found["CronJob"], "spec": {"shedule": "@daily"}}, "1.33", strict=True)


def test_the_pods_commands_parse_and_agree_with_the_network_policy():
    from distributed.cli import dask_scheduler, dask_worker

    found = manifests()
    cluster, pod = (
        found["DaskCluster"]["spec"],
        found["CronJob"]["spec"]["jobTemplate"]["spec"]["template"],
    )
    options = {}
    for role, module in (("scheduler", dask_scheduler), ("worker", dask_worker)):
        arguments = cluster[role]["spec"]["containers"][0]["args"]
        existing = [re.sub("=/tls/.*", f"={__file__}", argument) for argument in arguments]
        options[role] = module.main.make_context(role, existing).params
        assert all(options[role][name] for name in ("tls_ca_file", "tls_cert", "tls_key"))
    address = parse_command(pod["spec"]["containers"][0]["args"])["scheduler"]
    assert address == cluster["worker"]["spec"]["containers"][0]["env"][0]["value"]
    inside, outside = found["NetworkPolicy"]["spec"]["ingress"]
    ports = (
        address.rpartition(":")[2],
        options["worker"]["worker_port"],
        options["worker"]["nanny_port"],
    )
    assert [entry["port"] for entry in inside["ports"]] == list(map(int, ports))
    assert outside["from"][0]["podSelector"]["matchLabels"] == pod["metadata"]["labels"]


@pytest.mark.parametrize("name", ["accumulate.sub", "merge.sub"])
def test_a_node_that_the_pool_keeps_held_is_removed_so_that_the_dag_goes_on(name):
    htcondor, classad = pytest.importorskip("htcondor2"), pytest.importorskip("classad2")
    rule = htcondor.Submit((DEPLOY / "htcondor" / name).read_text())["periodic_remove"]

    def is_removed(minutes, **attributes):
        job = classad.ClassAd({"EnteredCurrentStatus": int(time.time()) - 60 * minutes})
        job.update({**attributes, "Remove": classad.ExprTree(rule)})
        return job.eval("Remove")

    held, running, out_of_memory, by_the_user = 5, 2, 34, 1
    assert is_removed(11, JobStatus=held, HoldReasonCode=out_of_memory) is True
    assert is_removed(1, JobStatus=held, HoldReasonCode=out_of_memory) is False
    assert is_removed(600, JobStatus=held, HoldReasonCode=by_the_user) is False
    assert is_removed(600, JobStatus=running) is False


def test_the_merge_of_an_array_goes_to_the_cluster_of_its_tasks(tmp_path):
    analysis = write_project(tmp_path, shards=1)
    write_script(tmp_path / "bin/sbatch", f'#!/bin/sh\necho "$@" >>{tmp_path}/calls; echo "7;far"')
    env = {**os.environ, "PATH": f"{tmp_path}/bin:{BIN}:{os.environ['PATH']}"}
    command = [DEPLOY / "slurm/submit.sh", analysis, "run.zarr", "LO", "events/s0.csv"]
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    merge = (tmp_path / "calls").read_text().splitlines()[1].split()
    assert {"--dependency=afterany:7", "--clusters=far"} <= set(merge)


def test_the_dags_nodes_give_the_local_digest(tmp_path):
    """HTCondor parses the submit files; the test runs the nodes in the place of DAGMan."""
    htcondor = pytest.importorskip("htcondor2")
    analysis = write_project(tmp_path / "my project", shards=3)
    write_script(tmp_path / "bin/condor_submit_dag", '#!/bin/sh\ntest -s "$1"')
    env = {
        **os.environ,
        "PATH": f"{tmp_path}/bin:{BIN}:{os.environ['PATH']}",
        "FILES_PER_TASK": "2",
    }
    files = [f"events/s{seed}.csv" for seed in range(3)]
    command = [DEPLOY / "htcondor/submit.sh", "analysis.toml", "run.zarr", "LO", *files]
    subprocess.run(command, cwd=analysis.parent, env=env, check=True)
    (dag,) = analysis.parent.glob("run.zarr.jobs/*/momdist.dag")
    nodes = re.findall(r"(?m)^(JOB|FINAL) (\S+) (\S+)$", dag.read_text())
    assert [kind for kind, _, _ in nodes] == ["JOB", "JOB", "FINAL"]
    for _, name, file in nodes:
        job = htcondor.Submit(dag.with_name(file).read_text())
        job.update(dict(re.findall(rf'VARS {name} (\w+)="(.*)"', dag.read_text())))
        arguments = job.expand("arguments").split() if "arguments" in job else []
        assert (dag.parent / job.expand("error")).parent.is_dir()
        subprocess.run([dag.with_name(job["executable"]), *arguments], cwd=dag.parent, check=True)
    assert show(analysis.with_name("run.zarr"))["digest"] == local_digest(analysis)
