// Package ca holds the contracts between the two pipelines and the CA systems
// and clients in the folders below it. Each side imports these contracts, and
// never the other side.
package ca
