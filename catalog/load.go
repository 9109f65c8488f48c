package catalog

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/tomlfile"
)

//go:embed builtin/*.toml
var builtins embed.FS

// Builtins returns the names of the built-in catalogs, sorted.
func Builtins() []string { return []string{"basil", "common", "naas", "stigmem", "tkeeper"} }

// Builtin returns a copy of one of [Builtins], which the caller may change.
func Builtin(name string) (*Catalog, error) {
	text, err := builtins.ReadFile("builtin/" + name + ".toml")
	if err != nil {
		return nil, fmt.Errorf("there is no built-in catalog %q; %s", name, builtinHint(name))
	}
	return parse(name, text)
}

// Load returns a built-in catalog, or else reads and checks a TOML file. A
// catalog that states no name takes its file's.
func Load(nameOrFile string) (*Catalog, error) {
	const maxBytes = 16 << 20
	if slices.Contains(Builtins(), nameOrFile) {
		return Builtin(nameOrFile)
	}
	file, err := os.Open(nameOrFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("catalog %s: %w; %s", nameOrFile, fs.ErrNotExist, builtinHint(filepath.Base(nameOrFile)))
	}
	if err != nil {
		return nil, fmt.Errorf("catalog: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("catalog: %w", err)
	}
	if len(text) > maxBytes {
		return nil, fmt.Errorf("%s: a catalog is at most 16 MiB", nameOrFile)
	}
	return parse(nameOrFile, text)
}

func builtinHint(name string) string {
	if near := field.Nearest(name, Builtins()); near != "" {
		return "did you mean the built-in " + near + "?"
	}
	return "the built-in catalogs are " + strings.Join(Builtins(), ", ")
}

func parse(file string, text []byte) (*Catalog, error) {
	c := new(Catalog)
	if err := tomlfile.Decode(file, text, c); err != nil {
		return nil, err
	}
	c.Name = cmp.Or(c.Name, strings.TrimSuffix(filepath.Base(file), filepath.Ext(file)))
	if err := c.check(file); err != nil {
		return nil, err
	}
	return c, nil
}
