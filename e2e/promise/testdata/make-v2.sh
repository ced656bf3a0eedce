#!/bin/sh
# Makes what the second release adds to the stored files, with the commands on the PATH: make-v2.sh DIR
# v2 was made so and is never made again. Its keys are public, and good for tests only.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
cp -R "$here/v1" "$1"
cd "$1"
rm -r ./csa*.ts cissa.ts idsa.ts spare.card hybrid
headend() { casctl "$@" --headend headend; }
decoder=$(casctl chip id decoder)
spare=$(casctl chip id spare)
stranger=$(casctl chip id stranger)
scramble() { scrambler --crypto-period 1s -i clear.ts "$@"; }

casctl authority publish -o chips.bundle --authority authority
headend headend rekey # so that the pairings are strict
headend headend set --gather 30s
headend entitle "$decoder" news --until 2999-12-31 --time-zone UTC --customer C-1
headend entitle "$stranger" all
headend card suspend "$stranger"
headend card issue "$spare" --out cards
headend token new shop --role billing >/dev/null
scramble --headend headend --emm-bitrate 20000 -o signed.ts
headend headend backup backup
headend trace start --service 1
scramble --headend headend --emm-bitrate 20000 -o traced.ts

mkdir receivers
casctl biss-ca new studio
mv studio.pub.pem receivers/
scramble --biss-ca receivers -o biss-ca.ts
rm ./*/*.db-shm ./*/*.db-wal
