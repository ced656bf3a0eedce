module github.com/keyladder/keyladder/csa/_asm

go 1.26
