//go:build !race

package csa

func raceWrite([]lane) {}
