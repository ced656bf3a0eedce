//go:build purego

package csakernel

const assembly = false
