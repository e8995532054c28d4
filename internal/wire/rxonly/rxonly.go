// Package rxonly keeps go-diameter from parsing the dictionaries of other applications than Rx, in a command that imports
// it. That would be the largest part of a start, and in a handover messages wait for it.
//
// go-diameter parses them in its init function and has no setting for it, so this package empties its variables. It is
// initialised first because it imports nothing that needs initialising, and its path sorts before go-diameter's (The Go
// Programming Language Specification, "Program initialization"). Rx inherits only from the base protocol, which stays.
//
// No library package may import it, since other programs may need those dictionaries.
package rxonly

import _ "unsafe" // for go:linkname

var (
	//go:linkname creditControl github.com/fiorix/go-diameter/v4/diam/dict.creditcontrolXML
	creditControl string
	//go:linkname gx github.com/fiorix/go-diameter/v4/diam/dict.gxcreditcontrolXML
	gx string
	//go:linkname networkAccess github.com/fiorix/go-diameter/v4/diam/dict.networkaccessserverXML
	networkAccess string
	//go:linkname charging github.com/fiorix/go-diameter/v4/diam/dict.tgpprorfXML
	charging string
	//go:linkname s6a github.com/fiorix/go-diameter/v4/diam/dict.tgpps6aXML
	s6a string
	//go:linkname s13 github.com/fiorix/go-diameter/v4/diam/dict.tgpps13XML
	s13 string
	//go:linkname swx github.com/fiorix/go-diameter/v4/diam/dict.tgppswxXML
	swx string
)

func init() {
	for _, dictionary := range []*string{&creditControl, &gx, &networkAccess, &charging, &s6a, &s13, &swx} {
		*dictionary = "<diameter/>"
	}
}
