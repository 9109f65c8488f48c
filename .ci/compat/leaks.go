package main

import (
	"fmt"
	"go/types"
	"slices"
)

// internalTypesIn lists the exported names of p through which an importer gets
// at a type of an internal package. Such a type could not be moved or changed freely.
func internalTypesIn(p *types.Package) (leaks []string) {
	for _, name := range p.Scope().Names() {
		object := p.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		search := leakSearch{home: p, seen: map[types.Type]bool{}}
		search.visit(object.Type())
		for _, leak := range search.found {
			leaks = append(leaks, fmt.Sprintf("%s: %s exposes the internal %s; give the public package its own", p.Path(), name, leak))
		}
	}
	slices.Sort(leaks)
	return slices.Compact(leaks)
}

// A leakSearch walks all that an importer can reach from one exported name.
type leakSearch struct {
	home  *types.Package
	seen  map[types.Type]bool
	found []string
}

func (s *leakSearch) visit(t types.Type) {
	t = types.Unalias(t)
	if s.seen[t] {
		return
	}
	s.seen[t] = true
	switch t := t.(type) {
	case *types.Named:
		s.visitNamed(t)
	case *types.Map:
		s.visit(t.Key())
		s.visit(t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		s.visit(t.Elem())
	case *types.Signature:
		for _, v := range slices.AppendSeq(slices.Collect(t.Params().Variables()), t.Results().Variables()) {
			s.visit(v.Type())
		}
	case *types.Struct:
		s.visitFields(t)
	case *types.Interface:
		for method := range t.Methods() {
			s.visitMember(method)
		}
	}
}

func (s *leakSearch) visitNamed(t *types.Named) {
	for argument := range t.TypeArgs().Types() {
		s.visit(argument)
	}
	switch owner := t.Obj().Pkg(); {
	case owner == s.home:
		// After `type T internal.T`, even the unexported fields belong to the internal package.
		if fields, ok := t.Underlying().(*types.Struct); ok && fields.NumFields() > 0 && isInternal(fields.Field(0).Pkg().Path()) {
			s.found = append(s.found, "struct that defines "+t.Obj().Name())
			return
		}
		s.visit(t.Underlying())
		for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
			s.visitMember(method.Obj())
		}
	case owner != nil && isInternal(owner.Path()):
		s.found = append(s.found, "type "+t.String())
	}
}

func (s *leakSearch) visitFields(t *types.Struct) {
	for field := range t.Fields() {
		s.visitMember(field)
		if !field.Embedded() || field.Exported() {
			continue
		}
		// An unexported embedded struct still promotes its exported fields.
		embedded := field.Type()
		if pointer, ok := types.Unalias(embedded).(*types.Pointer); ok {
			embedded = pointer.Elem()
		}
		if inner, ok := embedded.Underlying().(*types.Struct); ok {
			s.visit(inner)
		}
	}
}

// visitMember follows an exported field or method. One that an internal package
// declares is a leak in itself: it came from an embedded type.
func (s *leakSearch) visitMember(member types.Object) {
	if !member.Exported() {
		return
	}
	if owner := member.Pkg(); owner != nil && isInternal(owner.Path()) {
		s.found = append(s.found, fmt.Sprintf("field or method %s of %s", member.Name(), owner.Path()))
	}
	s.visit(member.Type())
}
