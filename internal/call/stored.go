package call

import (
	"errors"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state/record"
)

// This file is the stored format of the Machine. A later release may add fields, and gives no number a new meaning.
// testdata/format1 holds records of the first release, which every later one must read.

var errStored = errors.New("a call has no number, no deadline or an unknown access")

func (k *keeping) ownFields(c *record.Codec) {
	record.Int(c, 1, &k.reservedID)
	record.Enum(c, 2, &k.savedTimeouts, maxTimeouts)
}

func (c *call) fields(codec *record.Codec) {
	record.Int(codec, 1, &c.id)
	record.Enum(codec, 2, &c.phase, ended)
	record.Group(codec, 3, c.ue.fields)
	record.Group(codec, 4, c.place.fields)
	record.Group(codec, 5, c.dialogFields)
	record.Group(codec, 6, c.sessionFields)
	record.Group(codec, 7, c.holdFields)
	record.Group(codec, 8, c.timeFields)
	record.Optional(codec, 9, &c.own, (*ownSession).fields)
	if codec.Reading() {
		c.amendment(codec)
	}
	if c.id == 0 || c.expires <= 0 {
		codec.Fail(errStored)
	}
	if c.maySleep() {
		c.writeKeys(codec)
	}
}

// amendment follows the other fields of a call, and overrides some. Its number must stay the highest.
func (c *call) amendment(codec *record.Codec) { record.Group(codec, 15, c.amendmentFields) }

// amendmentFields are all that a location, a release, a PRACK and an accepted AAR usually change.
func (c *call) amendmentFields(codec *record.Codec) {
	if codec.Reading() { // since a zero value is not stored
		c.place, c.heldPRACK, c.carrier, c.newsNoted, c.authorizeAt = place{}, prackUnseen, NoCarrier, 0, 0
	}
	record.Group(codec, 1, c.place.fields)
	record.Enum(codec, 2, &c.heldPRACK, prackGone)
	record.Enum(codec, 3, &c.carrier, ByOtherRequest)
	record.Int(codec, 4, &c.newsNoted)
	record.Int(codec, 5, &c.authorizeAt)
	if c.own != nil {
		if codec.Reading() {
			c.own.awaitsAnswer, c.own.losses, c.own.lifetime = false, 0, 0
		}
		record.Bool(codec, 6, &c.own.awaitsAnswer)
		record.Enum(codec, 7, &c.own.losses, maxDoublings)
		record.Int(codec, 8, &c.own.lifetime)
	}
	if codec.Reading() || c.savedHeld && c.phase == proceeding {
		record.Group(codec, 9, c.releaseFields)
	}
}

// releaseFields amend the record of a call whose INVITE was held.
func (c *call) releaseFields(codec *record.Codec) {
	if codec.Reading() {
		c.phase, c.holdUntil = proceeding, 0
	}
	locationFields(codec, 1, &c.inviteLocation)
	record.Bool(codec, 3, &c.inviteFellBack)
	record.Enum(codec, 4, &c.releaseReason, ReasonCount-1)
	record.Int(codec, 5, &c.leftAt)
	record.Int(codec, 6, &c.expires)
}

// maySleep reports whether the next process can do without the call until a message names it.
func (c *call) maySleep() bool {
	awaitsSession := c.seeking && len(c.sessions) == 0 && !c.ownHasMedia()
	return c.phase >= answered && !awaitsSession && c.heldPRACK != prackHeld
}

func (c *call) ownHasMedia() bool { return c.own != nil && c.own.media.Begun() }

func (c *call) writeKeys(codec *record.Codec) {
	record.Key(codec, c.key.callID)
	for _, session := range c.sessions {
		record.Key(codec, session)
	}
	for _, session := range [...]policy.SessionID{c.closing, c.probe, c.ownID()} {
		if session != "" {
			record.Key(codec, session)
		}
	}
}

func (c *call) ownID() policy.SessionID {
	if c.own == nil {
		return ""
	}
	return c.own.id
}

func (c *call) dialogFields(codec *record.Codec) {
	record.Text(codec, 1, &c.key.callID)
	record.Text(codec, 2, &c.key.callerTag)
	record.Bool(codec, 3, &c.key.terminating)
	record.Text(codec, 4, &c.branch)
	record.Int(codec, 5, &c.cseq)
	record.List(codec, 6, &c.forks, (*fork).fields)
	record.Int(codec, 7, &c.status)
	record.Bool(codec, 8, &c.responded)
	record.Bool(codec, 9, &c.cancelled)
	record.Bool(codec, 10, &c.inviteFailed)
	record.Int(codec, 11, &c.failedCSeq)
	record.Int(codec, 12, &c.lifetime)
	record.Bool(codec, 13, &c.emergency)
	record.Bool(codec, 14, &c.needsNoLocation)
	record.Bool(codec, 15, &c.outsideRollout)
	record.Bool(codec, 16, &c.progressed)
}

func (f *fork) fields(c *record.Codec) {
	record.Text(c, 1, &f.calleeTag)
	record.Bool(c, 2, &f.confirmed)
	record.Bool(c, 3, &f.gone)
}

func (c *call) sessionFields(codec *record.Codec) {
	record.Texts(codec, 1, &c.sessions)
	record.Text(codec, 2, &c.closing)
	record.Bool(codec, 3, &c.pcscfAsked)
	record.Int(codec, 4, &c.newsNoted)
	record.Text(codec, 5, &c.probe)
	record.Enum(codec, 6, &c.probeState, probeSpent)
	record.Enum(codec, 7, &c.noLocationReason, ReasonCount-1)
	record.Bool(codec, 8, &c.seeking)
	record.Bool(codec, 9, &c.needsAddress)
	record.Enum(codec, 10, &c.bond, doubtful)
	record.Bool(codec, 11, &c.disowned)
}

func (c *call) holdFields(codec *record.Codec) {
	locationFields(codec, 1, &c.inviteLocation)
	record.Bool(codec, 3, &c.inviteFellBack)
	record.Enum(codec, 4, &c.releaseReason, ReasonCount-1)
	record.Enum(codec, 5, &c.carrier, ByOtherRequest)
	record.Enum(codec, 6, &c.heldPRACK, prackGone)
}

func (c *call) timeFields(codec *record.Codec) {
	record.Int(codec, 1, &c.askedAt)
	record.Int(codec, 2, &c.invitedAt)
	record.Int(codec, 3, &c.leftAt)
	record.Int(codec, 4, &c.rangAt)
	record.Int(codec, 5, &c.openAt)
	record.Int(codec, 6, &c.authorizeAt)
	record.Int(codec, 7, &c.bearerLostUntil)
	record.Int(codec, 8, &c.holdUntil)
	record.Int(codec, 9, &c.seekUntil)
	record.Int(codec, 10, &c.expires)
}

func (id *identity) fields(c *record.Codec) {
	record.Text(c, 1, &id.icid)
	record.Prefix(c, 2, &id.addrs[0])
	record.Prefix(c, 3, &id.addrs[1])
	record.Enum(c, 4, &id.certainty, certain)
	record.Text(c, 5, &id.number)
	record.Text(c, 6, &id.name)
	record.Bool(c, 7, &id.ofCallee)
	record.Bool(c, 8, &id.inferred)
}

func (p *place) fields(c *record.Codec) {
	locationFields(c, 1, &p.location)
	record.Int(c, 3, &p.locatedAt)
	record.Bool(c, 4, &p.atRelease)
	record.Enum(c, 5, &p.rat, radio.NonCellular)
	record.Enum(c, 6, &p.firstRAT, radio.NonCellular)
	record.Int(c, 7, &p.nrCell)
	record.Int(c, 8, &p.pastCells[0])
	record.Int(c, 9, &p.pastCells[1])
	record.Int(c, 10, &p.pastCells[2])
	record.Int(c, 11, &p.pastCells[3])
	record.Bool(c, 12, &p.fallbackReported)
	record.Bool(c, 13, &p.earlyLTECell)
	record.Bool(c, 14, &p.earlyLTERAT)
	record.Bool(c, 15, &p.lteInDoubt)
	record.Enum(c, 16, &p.firstClaim, radio.NonCellular)
	record.Enum(c, 17, &p.claim, radio.NonCellular)
	record.Bool(c, 18, &p.earlyClaimOfLTE)
	record.Int(c, 19, &p.ueCell)
	record.Bool(c, 20, &p.ueMoved)
	record.Int(c, 21, &p.pcscfCell)
}

// locationFields takes the fields n and n+1: the cellKey, and the tracking area with its PLMN above its code.
func locationFields(c *record.Codec, n record.Number, l *radio.Location) {
	const tacBits = 24
	cell, tai := keyOf(*l), uint64(l.TAI.PLMN)<<tacBits|uint64(l.TAI.TAC)
	record.Int(c, n, &cell)
	record.Int(c, n+1, &tai)
	if !c.Reading() {
		return
	}
	if cell.rat() > radio.NonCellular {
		c.Fail(errStored)
	}
	l.RAT, l.Cell = cell.rat(), radio.CGI{PLMN: cell.plmn(), ID: radio.CellID(cell) & radio.MaxNRCell}
	l.TAI = radio.TAI{PLMN: radio.PLMN(tai >> tacBits), TAC: radio.TAC(tai) & radio.MaxNRTAC}
}

func (own *ownSession) fields(c *record.Codec) {
	record.Text(c, 1, &own.token)
	record.Text(c, 2, &own.id)
	record.Bool(c, 3, &own.live)
	record.Int(c, 4, &own.repeatedAsks)
	record.Text(c, 5, &own.serviceURN)
	record.Text(c, 6, &own.application)
	record.Enum(c, 7, &own.priority, policy.MaxPriority)
	record.Bool(c, 8, &own.awaitsAnswer)
	record.Bool(c, 9, &own.owesAAR)
	record.Enum(c, 10, &own.losses, maxDoublings)
	record.Int(c, 11, &own.lifetime)
	record.Bool(c, 12, &own.audioAlone)
	record.Bool(c, 13, &own.modified)
	record.Bool(c, 14, &own.pcscfAnswered)
	if c.Reading() || own.media.Begun() {
		record.Group(c, 15, own.media.Fields)
	}
}
