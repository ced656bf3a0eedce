//go:build !race

package csa

func raceWrite([]byte) {}
