package promise

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

const module = "github.com/keyladder/keyladder/"

func TestAPI(t *testing.T) {
	t.Parallel()
	public := strings.Fields(goList(t, "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./..."))
	public = slices.DeleteFunc(public, func(path string) bool { return strings.Contains(path+"/", "/internal/") })
	archives := map[string]string{}
	for line := range strings.Lines(goList(t, append([]string{"-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...)) {
		path, archive, _ := strings.Cut(strings.TrimSpace(line), " ")
		archives[path] = archive
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(archives[path]) })

	var lines []string
	for _, path := range public {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			lines = append(lines, describe(pkg.Scope().Lookup(name))...)
		}
	}
	checkList(t, "api.txt", lines)
}

func goList(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Stderr = testenv.Root(t), t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

// describe gives a line to each fact about an object that a user's code can depend on.
func describe(object types.Object) []string {
	if !object.Exported() {
		return nil
	}
	name := shortPath(object.Pkg()) + "." + object.Name()
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s: const %s = %s", name, spell(object.Type()), object.Val().ExactString())}
	case *types.Var:
		return []string{name + ": var " + spell(object.Type())}
	case *types.TypeName:
		return append(describeShape(name, object.Type()), describeMethods(name, object.Type())...)
	}
	return []string{name + ": " + spell(object.Type())}
}

func describeShape(name string, typ types.Type) []string {
	fields, ok := typ.Underlying().(*types.Struct)
	if !ok {
		return []string{name + ": type " + spell(typ.Underlying())}
	}
	lines := []string{name + ": type struct"}
	if types.Comparable(typ) {
		lines = append(lines, name+": comparable")
	}
	for field := range fields.Fields() {
		kind := "field"
		if field.Embedded() {
			kind = "embedded"
		}
		if field.Exported() {
			lines = append(lines, fmt.Sprintf("%s.%s: %s %s", name, field.Name(), kind, spell(field.Type())))
		}
	}
	return lines
}

func describeMethods(name string, typ types.Type) (lines []string) {
	onValue := types.NewMethodSet(typ)
	for selection := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
		method, receiver := selection.Obj(), "pointer"
		if onValue.Lookup(method.Pkg(), method.Name()) != nil {
			receiver = "value"
		}
		if method.Exported() {
			lines = append(lines, fmt.Sprintf("%s.%s: %s method %s", name, method.Name(), receiver, spell(method.Type())))
		}
	}
	return lines
}

// spell writes a type. It leaves out the names of a function's parameters, which may change.
func spell(typ types.Type) string {
	if f, ok := typ.(*types.Signature); ok && f.TypeParams() == nil {
		typ = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(typ, shortPath)
}

func shortPath(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), module) }

func unnamed(tuple *types.Tuple) *types.Tuple {
	var params []*types.Var
	for param := range tuple.Variables() {
		params = append(params, types.NewParam(token.NoPos, nil, "", param.Type()))
	}
	return types.NewTuple(params...)
}
