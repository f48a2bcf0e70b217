#!/bin/bash
# A private authority, and one certificate of it for scheduler, workers and client:  make-certificates.sh FOLDER
# Whoever has tls.key can run code on the cluster. Both certificates last a year.
set -euo pipefail
folder=${1:?name a folder for the certificates}
umask 077
mkdir -p "$folder"
cd "$folder"
for file in ca.crt ca.key tls.crt tls.key; do
  if [ -e "$file" ]; then
    echo "$folder/$file exists. Remove it, or name another folder." >&2
    exit 2
  fi
done

new=(openssl req -x509 -days 365 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256)
"${new[@]}" -subj /CN=seisreg-authority -keyout ca.key -out ca.crt -addext keyUsage=critical,keyCertSign
"${new[@]}" -subj /CN=seisreg -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key \
  -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth,clientAuth
rm ca.key # nothing more can be signed
