package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"testing"
)

type onePackage struct{ *types.Package }

func (p onePackage) Import(string) (*types.Package, error) { return p.Package, nil }

func typeCheck(t *testing.T, path, source string, imported *types.Package) *types.Package {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", source, 0)
	must(t, err)
	p, err := (&types.Config{Importer: onePackage{imported}}).Check(path, files, []*ast.File{file}, nil)
	must(t, err)
	return p
}

func TestAPIChanges(t *testing.T) {
	const source = `package p
		type Options struct { Name string "json:\"name\""; size int }
		type Sink interface { Close() }
		func Open(dir string) {}`
	api := func(t *testing.T, source string) map[string]*types.Package {
		return map[string]*types.Package{"m/p": typeCheck(t, "m/p", source, nil)}
	}
	for name, c := range map[string]struct{ from, to, want string }{
		"a new function":          {"func Open", "func New() {}; func Open", ""},
		"an unexported field":     {"size int", "length int64", ""},
		"a removed function":      {"func Open", "func open", "Open: removed"},
		"another parameter":       {"dir string", "dir string, n int", "Open: changed"},
		"a field of another type": {"Name string", "Name int", "Options.Name: changed"},
		"a wider interface":       {"Close()", "Close(); Flush()", "Sink.Flush: added"},
		"another JSON name":       {`\"name\"`, `\"title\"`, "the json name of Options.Name"},
	} {
		t.Run(name, func(t *testing.T) {
			wantFinding(t, compareAPIs(api(t, source), api(t, edit(t, source, c.from, c.to))), c.want)
		})
	}
	wantFinding(t, compareAPIs(api(t, source), nil), "m/p: package removed")
}

func TestInternalTypesInAnAPI(t *testing.T) {
	internal := typeCheck(t, "m/internal/x", `package x
		type T struct{ Field int }
		type Opaque struct{ n int }
		type Doer struct{}
		func (*Doer) Do() {}
		const Name = "name"`, nil)
	for declaration, want := range map[string]string{
		"type A struct{ inner x.T }":                "",
		"type A struct{ h }; type h = x.Opaque":     "",
		"const A = x.Name":                          "",
		"type A = x.T":                              "type m/internal/x.T",
		"type A x.Opaque":                           "struct that defines A",
		"type A struct{ x.Opaque }":                 "type m/internal/x.Opaque",
		"type A struct{ *h }; type h = x.T":         "method Field",
		"type A struct{ h }; type h = x.Doer":       "method Do",
		"var A map[string][]*x.T":                   "type m/internal/x.T",
		"func A(func(x.T)) {}":                      "type m/internal/x.T",
		"type A interface{ Get() x.T }":             "type m/internal/x.T",
		"type A int; func (*A) Set(x.T) {}":         "type m/internal/x.T",
		"var A box[x.T]; type box[T any] struct{}":  "type m/internal/x.T",
		"var A b; type b struct{ Next *b; In x.T }": "type m/internal/x.T",
	} {
		t.Run(declaration, func(t *testing.T) {
			wantFinding(t, internalTypesIn(typeCheck(t, "m/p", `package p; import "m/internal/x"; `+declaration, internal)), want)
		})
	}
}
