package main

import (
	"errors"
	"fmt"
	"go/token"
	"go/types"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// api is the public packages of one tree.
type api struct {
	public []*types.Package
	own    []*types.Package // those, and the module's packages that they import
}

// load reads the packages in the given folders of a module.
func load(tree string, folders []string) (*api, error) {
	var patterns []string
	for _, folder := range folders {
		patterns = append(patterns, "./"+folder)
	}
	mode := packages.NeedName | packages.NeedTypes | packages.NeedImports | packages.NeedDeps | packages.NeedModule
	roots, err := packages.Load(&packages.Config{Dir: tree, Mode: mode}, patterns...)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", tree, err)
	}
	a := &api{}
	var errs []error
	for p := range packages.Postorder(roots) {
		for _, e := range p.Errors {
			errs = append(errs, fmt.Errorf("%s: %w", tree, e))
		}
		if p.Module != nil && p.Module.Main {
			a.own = append(a.own, p.Types)
		}
	}
	for _, p := range roots {
		a.public = append(a.public, p.Types)
	}
	return a, errors.Join(errs...)
}

// exported lists the exported names of the public packages.
func (a *api) exported() []types.Object {
	var objects []types.Object
	for _, p := range a.public {
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, p.Scope().Lookup(name))
			}
		}
	}
	return objects
}

func qualified(o types.Object) string { return o.Pkg().Name() + "." + o.Name() }

// exportMark makes a qualified name look exported to apidiff.
const exportMark = "X·"

// flatten rewrites the API as one package. apidiff compares a type of another package by its import path alone. So it takes a
// type that moved behind an alias for a break, and misses a real break inside that type. In the flat package every type
// of the module is local and unexported, and apidiff follows it from the names that expose it.
func (a *api) flatten() *types.Package {
	flat := types.NewPackage("api", "api")
	for _, o := range a.exported() {
		name := exportMark + qualified(o)
		switch o := o.(type) {
		case *types.Const:
			flat.Scope().Insert(types.NewConst(token.NoPos, flat, name, o.Type(), o.Val()))
		case *types.Var:
			flat.Scope().Insert(types.NewVar(token.NoPos, flat, name, o.Type()))
		case *types.Func:
			flat.Scope().Insert(types.NewFunc(token.NoPos, flat, name, o.Signature()))
		case *types.TypeName:
			flat.Scope().Insert(types.NewTypeName(token.NoPos, flat, name, types.Unalias(o.Type())))
		}
	}
	for _, p := range a.own {
		for _, name := range p.Scope().Names() {
			if t, ok := p.Scope().Lookup(name).(*types.TypeName); ok && !t.IsAlias() {
				*t = *types.NewTypeName(t.Pos(), flat, qualified(t), t.Type())
			}
		}
	}
	return flat
}

// breaks lists the incompatible changes. It leaves both APIs unfit for other use.
func breaks(before, after *api) []string {
	var found []string
	for _, change := range apidiff.Changes(before.flatten(), after.flatten()).Changes {
		if !change.Compatible {
			found = append(found, strings.ReplaceAll(change.Message, exportMark, ""))
		}
	}
	return found
}
