//go:build !purego

package csakernel

const assembly = true
