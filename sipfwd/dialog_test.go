package sipfwd

import (
	"fmt"
	"testing"
	"time"
)

// storedCopy returns the call's Dialog as a later process would read it.
func (c *callRig) storedCopy() *Dialog {
	c.t.Helper()
	stored, err := c.dialog.Load().AppendBinary(nil)
	check(c.t, err)
	d := new(Dialog)
	check(c.t, d.UnmarshalBinary(stored))
	return d
}

func (c *callRig) contact() string { return fmt.Sprintf("Contact: <sip:%s>", c.core.addr) }

// ask passes one request of the caller within the dialog.
func (c *callRig) ask(method string, cseq int, headers ...string) {
	c.t.Helper()
	c.send(method, fmt.Sprint(method, cseq), append(headers, tagged, fmt.Sprint("CSeq: ", cseq, " ", method))...)
	c.core.expect(method)
}

func TestTheRevisionOfADialogChangesOnlyWithWhatAHangUpNeeds(t *testing.T) {
	c := newCallRig(t, setup{})
	c.send("INVITE", "1")
	invite := c.core.expect("INVITE")
	respond := func(status int) func() {
		return func() {
			invite.reply(status, c.contact())
			c.caller.expect(fmt.Sprint(status))
		}
	}
	for _, step := range []struct {
		name    string
		do      func()
		revises bool
	}{
		{"the first response", respond(183), true},
		{"a PRACK", func() { c.ask("PRACK", 2) }, false},
		{"a further provisional response", respond(180), false},
		{"a new target", func() { c.ask("UPDATE", 3, "Contact: <sip:a@moved.test>") }, true},
		{"the last spare CSeq", func() { c.ask("PRACK", 1+spareCSeqs) }, false},
		{"a CSeq beyond it", func() { c.ask("PRACK", 2+spareCSeqs) }, true},
		{"the answer", respond(200), true},
		{"the ACK", func() { c.ask("ACK", 1) }, false},
		{"a request after the answer", func() { c.ask("INFO", 3+spareCSeqs) }, true},
		{"the BYE", func() { c.ask("BYE", 4+spareCSeqs) }, true},
	} {
		before := c.dialog.Load().Revision()
		step.do()
		equal(t, "a revision by "+step.name, c.dialog.Load().Revision() != before, step.revises)
	}
}

func TestTheByeOfADialogThatWasStoredEarlyPassesEveryCSeqUsedSince(t *testing.T) {
	c := newCallRig(t, setup{})
	c.send("INVITE", "1")
	invite := c.core.expect("INVITE")
	invite.reply(183, c.contact())
	c.caller.expect("183")
	stored := c.storedCopy()
	c.ask("PRACK", 1+spareCSeqs)

	c.dialog.Store(stored)
	invite.reply(200, c.contact())
	c.caller.expect("200")
	c.ask("ACK", 1)
	c.dialog.Store(c.storedCopy()) // a second restart must not forget the first
	c.hangUp()
	equal(t, "CSeq", c.core.expect("BYE").value("CSeq"), fmt.Sprint(2+spareCSeqs, " BYE"))
}

func TestADialogThatWasStoredBeforeItsAckIsHungUpAtOnce(t *testing.T) {
	c := newCallRig(t, setup{options: func(o *Options, _ *rig) { o.T1, o.T2 = time.Minute, time.Minute }})
	c.send("INVITE", "1")
	c.core.expect("INVITE").reply(200, c.contact())
	c.caller.expect("200")
	stored := c.storedCopy()
	equal(t, "the time of the answer is stored", time.Since(stored.answeredAt) < time.Minute, true)
	stored.answeredAt = stored.answeredAt.Add(-time.Hour)
	c.HangUp(stored)
	c.core.expect("BYE")
	c.caller.expect("BYE")
}
