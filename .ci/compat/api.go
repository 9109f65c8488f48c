package main

import (
	"fmt"
	"go/types"
	"maps"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
)

func checkAPI(released, current *version) ([]string, error) {
	before, after := released.publicPackages(), current.publicPackages()
	if before[module] == nil {
		return nil, fmt.Errorf("%s has no package %s", released.name, module)
	}
	broken := compareAPIs(before, after)
	for _, path := range slices.Sorted(maps.Keys(after)) {
		broken = append(broken, internalTypesIn(after[path])...)
	}
	return broken, nil
}

// publicPackages returns the packages that another module can import, by path.
func (v *version) publicPackages() map[string]*types.Package {
	public := map[string]*types.Package{}
	for _, p := range v.packages {
		if p.Name != "main" && !isInternal(p.PkgPath) {
			public[p.PkgPath] = p.Types
		}
	}
	return public
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// compareAPIs lists the changes that can keep an importer from compiling, or change what it encodes.
func compareAPIs(before, after map[string]*types.Package) (broken []string) {
	for path, old := range before {
		if after[path] == nil {
			broken = append(broken, path+": package removed")
			continue
		}
		for _, change := range apidiff.Changes(old, after[path]).Changes {
			if !change.Compatible {
				broken = append(broken, path+": "+change.Message)
			}
		}
		names := encodedNames(after[path])
		for field, was := range encodedNames(old) {
			if is, exists := names[field]; exists && is != was {
				broken = append(broken, fmt.Sprintf("%s: %s changed from %q to %q", path, field, was, is))
			}
		}
	}
	slices.Sort(broken)
	return broken
}

// encodedNames returns the JSON and TOML names of the exported fields, which apidiff does not compare.
func encodedNames(p *types.Package) map[string]string {
	names := map[string]string{}
	for _, typeName := range p.Scope().Names() {
		object, isType := p.Scope().Lookup(typeName).(*types.TypeName)
		if !isType || !object.Exported() {
			continue
		}
		fields, isStruct := object.Type().Underlying().(*types.Struct)
		for i := 0; isStruct && i < fields.NumFields(); i++ {
			field := fields.Field(i)
			if !field.Exported() {
				continue
			}
			for _, format := range []string{"json", "toml"} {
				name, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get(format), ",")
				if name == "" {
					name = field.Name()
				}
				names[fmt.Sprintf("the %s name of %s.%s", format, typeName, field.Name())] = name
			}
		}
	}
	return names
}
