#!/bin/bash
# Make TLS credentials for a standing Dask cluster: ca.crt, and a .crt and .key each for the
# scheduler, the workers and the client. The CA's key is thrown away: to renew, make a new set.
set -euo pipefail

folder=${1:?usage: make-certificates.sh NEW_FOLDER [DAYS]}
days=${2:-365}
umask 077
mkdir -- "$folder"
cd -- "$folder"
trap 'rm -f ca.key' EXIT

issue() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1.key"
    openssl req -config /dev/null -x509 -key "$1.key" -out "$1.crt" -days "$days" \
        -subj "/CN=momdist-$1" "${@:2}"
}

issue ca -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
    issue "$role" -CA ca.crt -CAkey ca.key -addext basicConstraints=critical,CA:FALSE \
        -addext extendedKeyUsage=serverAuth,clientAuth
done
