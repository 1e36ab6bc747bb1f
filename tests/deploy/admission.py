"""`make manifests`: has a real API server admit a worker's pod, and Compose read its file.

It needs etcd, kube-apiserver, kube-controller-manager, kubectl and docker-compose, which
conda-forge has. No container is started.
"""

import secrets
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.support.broker import free_port
from tests.support.receivers import DEPLOY, eventually, running


def servers(folder, kubectl):
    store, peer, port = (free_port() for _ in range(3))
    key, token = folder / "key.pem", secrets.token_hex(16)
    subprocess.run(["openssl", "genrsa", "-out", key], check=True, capture_output=True)
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    cluster = f"--server=https://127.0.0.1:{port}", "--insecure-skip-tls-verify"
    kubectl("config", "set-cluster", "test", *cluster)
    kubectl("config", "set-credentials", "test", f"--token={token}")
    kubectl("config", "set-context", "test", "--cluster=test", "--user=test")
    kubectl("config", "use-context", "test")
    yield f"""etcd --data-dir={folder}/etcd --listen-peer-urls=http://127.0.0.1:{peer}
        --listen-client-urls=http://127.0.0.1:{store}
        --advertise-client-urls=http://127.0.0.1:{store}"""
    yield f"""kube-apiserver --etcd-servers=http://127.0.0.1:{store} --cert-dir={folder}
        --bind-address=127.0.0.1 --advertise-address=127.0.0.1 --secure-port={port}
        --endpoint-reconciler-type=none --token-auth-file={folder}/tokens
        --service-account-key-file={key} --service-account-signing-key-file={key}
        --service-account-issuer=test"""
    eventually(lambda: kubectl("get", "namespace", "default", check=False), timeout=180)
    yield f"""kube-controller-manager --kubeconfig={folder}/kubeconfig --secure-port=0
        --leader-elect=false --controllers=deployment,replicaset,serviceaccount"""


def main():
    compose = ["docker-compose", "-f", DEPLOY / "compose/compose.yaml", "config", "--quiet"]
    subprocess.run(compose, check=True)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)

        def kubectl(*words, check=True):
            command = ["kubectl", f"--kubeconfig={folder}/kubeconfig", *words]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            assert not (check and done.returncode), done.stderr
            return done.stdout

        for number, command in enumerate(servers(folder, kubectl)):
            stack.enter_context(running(command.split(), folder / f"{number}.log"))
        kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
        kubectl("apply", "-k", DEPLOY / "kubernetes")
        pod = eventually(lambda: kubectl("get", "pods", "-o", "name"), timeout=120)
    print(f"Compose reads its file, and the restricted level admits {pod.strip()}.")


if __name__ == "__main__":
    main()
