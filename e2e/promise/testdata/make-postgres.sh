#!/bin/sh
# Makes a head-end in an empty PostgreSQL database for the chips in a folder of
# make.sh, and dumps it: make-postgres.sh FOLDER URL DIR
# v1-postgres was made so with the commands of v1, and is never made again.
set -eu
from=$(cd "$1" && pwd) url=$2
mkdir "$3"
cd "$3"
headend() { casctl "$@" --headend "$url" --key-file headend.key; }
issue() {
	chip=$(casctl chip id "$from/$1")
	headend card issue "$chip" --out .
	mv "$chip.card" "$1.card"
	headend entitle "$chip" "$2"
}

headend headend init --trust "$from/authority/authority.pub"
headend headend import "$from/chips.bundle"
headend package add all
headend package add news --service 1
issue decoder all
issue stranger all
headend headend rekey # so that the cards are of two generations
issue hybrid news
headend unentitle "$(casctl chip id "$from/stranger")" all

scrambler --headend "$url" --key-file headend.key --crypto-period 1s --emm-bitrate 20000 -i "$from/clear.ts" -o csa.ts
# Only SQL is kept, without the commands that are for psql.
pg_dump --inserts --no-owner --no-privileges "$url" | grep -v '^\\' >headend.sql
