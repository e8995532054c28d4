package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// handoverTypes is where the journal and the parcel live. Only the sidecar can make them, and others pass nil.
const handoverTypes = "/internal/state"

// nameless lists the internal types that the API shows and gives no alias.
func (a *api) nameless() []string {
	w := walk{own: a.own, aliased: map[types.Type]bool{}, seen: map[*types.Named]bool{}}
	for _, o := range a.exported() {
		if _, isType := o.(*types.TypeName); isType {
			w.aliased[types.Unalias(o.Type())] = true
		}
	}
	for _, o := range a.exported() {
		w.visit(o.Type(), qualified(o))
	}
	return w.found
}

// walk follows all that an outside program can reach from a name.
type walk struct {
	own     []*types.Package
	aliased map[types.Type]bool
	seen    map[*types.Named]bool
	found   []string
}

func (w *walk) visit(t types.Type, from string) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		w.visitNamed(t, from)
	case *types.Map:
		w.visit(t.Key(), from)
		w.visit(t.Elem(), from)
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		w.visit(t.Elem(), from)
	case *types.Signature:
		for _, v := range slices.AppendSeq(slices.Collect(t.Params().Variables()), t.Results().Variables()) {
			w.visit(v.Type(), from)
		}
	case *types.Struct:
		for field := range t.Fields() {
			w.visitMember(field, from)
		}
	case *types.Interface:
		for method := range t.Methods() {
			w.visitMember(method, from)
		}
	}
}

func (w *walk) visitMember(member types.Object, from string) {
	if member.Exported() {
		w.visit(member.Type(), from+"."+member.Name())
	}
}

func (w *walk) visitNamed(t *types.Named, from string) {
	for argument := range t.TypeArgs().Types() {
		w.visit(argument, from)
	}
	home := t.Obj().Pkg()
	if w.seen[t] || !slices.Contains(w.own, home) || strings.Contains(home.Path(), handoverTypes) {
		return
	}
	w.seen[t] = true
	if !w.aliased[t.Origin()] {
		w.found = append(w.found, fmt.Sprintf("%s: shows %s, which has no exported name", from, qualified(t.Obj())))
	}
	w.visit(t.Underlying(), from)
	for method := range t.Methods() {
		w.visitMember(method, from)
	}
}
