// Command compat fails if a program that was written against one tree of this module may not compile against another, or
// if the newer tree's API has a type that such a program cannot name.
//
//	go run -C tools/compat . OLD-TREE NEW-TREE PACKAGE...
package main

import (
	"fmt"
	"os"
)

func main() {
	if len(os.Args) < 4 {
		fmt.Fprintln(os.Stderr, "usage: compat OLD-TREE NEW-TREE PACKAGE...")
		os.Exit(2)
	}
	faults, err := check(os.Args[1], os.Args[2], os.Args[3:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(2)
	}
	for _, fault := range faults {
		fmt.Println(fault)
	}
	if len(faults) > 0 {
		os.Exit(1)
	}
}

func check(oldTree, newTree string, public []string) ([]string, error) {
	before, err := load(oldTree, public)
	if err != nil {
		return nil, err
	}
	after, err := load(newTree, public)
	if err != nil {
		return nil, err
	}
	nameless := after.nameless() // before breaks rewrites the types
	return append(breaks(before, after), nameless...), nil
}
