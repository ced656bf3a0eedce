package e2e

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func TestInternalHasAtMostTenFolders(t *testing.T) {
	folders, err := os.ReadDir(filepath.Join(testenv.Root(t), "internal"))
	if err != nil || len(folders) > 10 {
		t.Errorf("%d folders: %v", len(folders), err)
	}
}

var (
	mayNameCommands = regexp.MustCompile(`^(cmd|bench|packaging|samples|csa/_asm|internal/cli|internal/testkit)/|_test\.go$`)
	commandOrFlag   = regexp.MustCompile(`\bcasctl [a-z]|[ "]--[a-z]{2}`)
)

// The linter keeps the imports apart. This keeps the remedies where cli adds them.
func TestOnlyTheCommandsNameFlags(t *testing.T) {
	root := testenv.Root(t)
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || mayNameCommands.MatchString(path) {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, path), nil, 0)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if text, ok := node.(*ast.BasicLit); ok && commandOrFlag.MatchString(text.Value) {
				t.Errorf("%s: %s", path, text.Value)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
