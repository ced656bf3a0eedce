// Package tables reads the cipher's S-boxes from the source of package csa, so
// that they are written down only once.
package tables

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"strconv"
	"strings"
)

// SBoxes holds the tables of both halves of the cipher.
type SBoxes struct {
	Block [256]byte
	// Stream holds truth tables of each box's hi and lo outputs: bit i is the output for index i.
	Stream [7][2]uint32
}

// Read takes the folder of package csa.
func Read(dir string) (boxes SBoxes, err error) {
	block, err := elements(filepath.Join(dir, "block.go"), "blockSBox", len(boxes.Block))
	if err != nil {
		return boxes, err
	}
	for i, text := range block {
		n, err := strconv.ParseUint(text, 0, 8)
		if err != nil {
			return boxes, err
		}
		boxes.Block[i] = byte(n)
	}
	stream, err := elements(filepath.Join(dir, "stream.go"), "streamSBoxes", len(boxes.Stream))
	for box, text := range stream {
		for i, digit := range strings.Trim(text, `"`) {
			boxes.Stream[box][0] |= uint32(digit>>1&1) << i
			boxes.Stream[box][1] |= uint32(digit&1) << i
		}
	}
	return boxes, err
}

// elements returns the literals that a file gives for an array variable.
func elements(path, variable string, count int) (literals []string, err error) {
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
	if err != nil {
		return nil, err
	}
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.ValueSpec); ok && spec.Names[0].Name == variable {
			for part := range ast.Preorder(spec) {
				if literal, ok := part.(*ast.BasicLit); ok {
					literals = append(literals, literal.Value)
				}
			}
		}
	}
	if len(literals) != 1+count {
		return nil, fmt.Errorf("%s: %s is not an array of %d literals", path, variable, count)
	}
	return literals[1:], nil // the first is the array's length
}
