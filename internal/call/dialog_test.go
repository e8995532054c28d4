package call

import (
	"testing"
	"time"
)

// endings are all the ways in which a call that has had a 183 can end.
var endings = map[string]func(*phone){
	"BYE from the caller": func(p *phone) { p.respond(200); p.caller(BYE, 0) },
	"BYE from the callee": func(p *phone) { p.respond(200); p.callee(BYE, 0) },
	"failure":             func(p *phone) { p.respond(486) },
	"CANCEL":              func(p *phone) { p.cancel(); p.respond(487) },
	"CANCEL unanswered":   func(p *phone) { p.cancel(); p.respond(180); p.wait(35 * time.Second) },
	"CANCEL crosses 200":  func(p *phone) { p.cancel(); p.respond(200); p.wantActive(1); p.caller(BYE, 0) },
	"481 to a refresh":    func(p *phone) { p.respond(200); p.caller(UPDATE, 481) },
	"never answered":      func(p *phone) { p.wait(ringWait + time.Second) },
	"silent for a day":    func(p *phone) { p.respond(200); p.wait(24*time.Hour + time.Second) },
	"session timer": func(p *phone) {
		p.edit = func(m *Message) { m.SessionExpires = 90 * time.Second }
		p.respond(200)
		p.wait(125 * time.Second)
	},
	"answered twice": func(p *phone) {
		p.respond(200)
		p.calleeTag = "second"
		p.respond(200)
		p.caller(BYE, 0)
		p.respond(200) // a retransmission does not bring that dialog back
		p.wantActive(1)
		p.calleeTag = "b"
		p.callee(BYE, 0)
	},
}

func TestEveryEndingFreesTheCall(t *testing.T) {
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			p := newNetwork(t).phone(1, 1).start()
			p.wantActive(1)
			end(p)
			p.wantActive(0)
			p.wait(35 * time.Second)
			p.wantNothingLeft()
		})
	}
}

func TestLongCallIsNotForgotten(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.edit = func(m *Message) { m.SessionExpires = 30 * time.Minute }
	p.respond(200)
	for range 200 {
		p.wait(29 * time.Minute)
		p.callee(UPDATE, 0)
		p.wantStamp(p.callee(UPDATE, 200), onNR)
	}
}

func TestFailedReINVITEDoesNotEndTheCall(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.respond(200)
	p.caller(INVITE, 0)
	p.caller(INVITE, 488)
	p.wantActive(1)
}

func TestAReleasedINVITEIsKeptUntilItsFinalResponseThoughNo100IsSeen(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.aar()
	p.wantHeld(p.invite())
	p.locate(nrCell)
	p.wantReleased(onNR)
	p.wait(3 * time.Minute)
	p.wantActive(1)
	p.respond(408)
	p.wantActive(0)
}
