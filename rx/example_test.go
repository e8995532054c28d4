package rx_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"epsfb/rx"
)

// cellPrinter asks for the location of each voice call, and prints what it hears.
type cellPrinter struct{}

func (cellPrinter) Authorizing(a rx.Authorization) rx.Subscription {
	return rx.Subscription{Location: a.Audio, Fallback: a.Audio}
}

func (cellPrinter) Reported(r rx.Report) {
	switch {
	case r.Kind == rx.Lost:
		fmt.Println("no PCF answered for", r.Session)
	case r.Fallback && r.Location.RAT == rx.LTE:
		fmt.Println(r.Session, "fell back to", r.Location)
	}
}

func (cellPrinter) Ended(rx.SessionID) {}
func (cellPrinter) Reachable(bool)     {}

// This Agent has no PCF, so its own request is lost at once. With Options.Peers it would also relay the sessions of the
// P-CSCFs that connect to the listener.
func Example() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	agent, err := rx.Listen(rx.Options{Listener: listener, OriginHost: "af.ims.example", OriginRealm: "ims.example"})
	if err != nil {
		log.Fatal(err)
	}
	agent.Start(cellPrinter{})

	agent.Authorize("af.ims.example;1;1", rx.Request{
		Binding:   rx.Binding{IPv4: netip.MustParseAddr("192.0.2.7")},
		Subscribe: rx.Subscription{Location: true},
	})

	if err := agent.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: no PCF answered for af.ims.example;1;1
}

// A Handler can be tried on reports that a test makes.
func ExampleParseLocation() {
	cell, err := rx.ParseLocation("460010A0B00C0FFE")
	if err != nil {
		log.Fatal(err)
	}
	cellPrinter{}.Reported(rx.Report{Session: "pcscf;1;1", Kind: rx.ReAuth, Fallback: true, Location: cell})

	plmn, _ := rx.NewPLMN(460, 1, 2)
	fmt.Println(cell.TAI == rx.TAI{PLMN: plmn, TAC: 0x0A0B})
	// Output:
	// pcscf;1;1 fell back to 460010A0B00C0FFE
	// true
}
