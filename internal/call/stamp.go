package call

import (
	"epsfb/cellmap"
	"epsfb/internal/radio"
	"epsfb/pani"
)

// StampKind says how much the network knows of the sender's location.
type StampKind uint8

// The kinds of Stamp.
const (
	Untouched StampKind = iota // the message is not epsfb's to edit
	Unlocated                  // the network has no current location
	Network                    // Location is where the UE is
	Moving                     // the UE fell back from Location, and the 4G cell is not known yet
)

// Stamp is what a message's P-Access-Network-Info should say.
type Stamp struct {
	Kind     StampKind
	FellBack bool
	Location radio.Location
}

// inviteStamp is the cell that released the INVITE, whatever has been learnt with it or since.
func (m *Machine) inviteStamp(c *call) Stamp {
	switch {
	case m.untouched(c):
		return Stamp{}
	case !c.carried.Known():
		return Stamp{Kind: Unlocated}
	}
	return Stamp{Kind: Network, Location: c.carried, FellBack: c.carriedMark}
}

// stamp is the latest location, for any later message.
func (m *Machine) stamp(c *call, by Carrier) Stamp {
	p := &c.place
	current := p.location.Known() && p.location.RAT == p.rat
	switch {
	case m.untouched(c):
		return Stamp{}
	case p.claim == radio.NonCellular:
		return Stamp{Kind: Unlocated}
	case !current && p.rat == radio.LTE && p.fellBack():
		return Stamp{Kind: Moving, Location: p.location, FellBack: true}
	case !current, p.rat == radio.NR && p.claim == radio.LTE:
		return Stamp{Kind: Unlocated}
	}
	if c.carrier == NoCarrier && p.hasLTECell() {
		c.carrier = by
	}
	return Stamp{Kind: Network, Location: p.location, FellBack: p.fellBack()}
}

// Areas is the cell map.
type Areas interface {
	Lookup(radio.Location) (cellmap.Area, cellmap.Match)
}

// Writer turns a Stamp into a header. It has no state, so it runs outside the Machine's lock.
type Writer struct {
	Style pani.Style
	Areas Areas
	// KeepUE keeps the UE's values beside a network-provided one.
	KeepUE bool
	// TrustPCSCF is set when the P-CSCF has Rx. Otherwise only a forger can have written network-provided.
	TrustPCSCF bool
}

// Finding is the location that a header's area came from.
type Finding struct {
	Location radio.Location // none if there was nothing to look up
	Network  bool           // the network reported it, not the UE
	Area     cellmap.Area
	Match    cellmap.Match
}

func (w *Writer) find(l radio.Location, network bool) Finding {
	f := Finding{Location: l, Network: network}
	if l.Known() {
		f.Area, f.Match = w.Areas.Lookup(l)
	}
	return f
}

// Append appends to b the one header value that replaces the values that came in.
func (w *Writer) Append(b []byte, s Stamp, in []pani.Value) ([]byte, Finding) {
	var pcscf pani.Value
	for _, v := range in {
		if w.TrustPCSCF && v.NetworkProvided() {
			pcscf = v
			break
		}
	}
	if s.Kind == Unlocated {
		return w.appendIncoming(b, len(b), in, true, w.find(pcscf.Cell(), true), pcscf == "")
	}
	start := len(b)
	found := w.find(s.Location, true)
	n := pani.Network{RAT: s.Location.RAT, Location: s.Location, Area: pani.Area(found.Area), FellBack: s.FellBack}
	if s.Kind == Moving {
		n.RAT, n.Location = radio.LTE, radio.Location{}
	}
	b = w.Style.AppendNetwork(b, n, pcscf)
	if n.Location.Complete() && !w.KeepUE {
		return b, found
	}
	return w.appendIncoming(b, start, in, false, found, pcscf == "" && !s.Location.Known())
}

// appendIncoming continues the list that began at start with the UE's values, and with the P-CSCF's if keepPCSCF is set.
// With addArea, the first of the UE's values that has a cell gains that cell's area.
func (w *Writer) appendIncoming(b []byte, start int, in []pani.Value, keepPCSCF bool, found Finding, addArea bool) ([]byte, Finding) {
	for _, v := range in {
		end := len(b)
		if end > start {
			b = append(b, ", "...)
		}
		before := len(b)
		if !v.NetworkProvided() {
			var area pani.Area
			if cell := v.Cell(); addArea && cell.Known() {
				found, addArea = w.find(cell, false), false
				area = pani.Area(found.Area)
			}
			b = w.Style.AppendUE(b, v, area)
		} else if keepPCSCF && w.TrustPCSCF {
			b = append(b, v...)
		}
		if len(b) == before {
			b = b[:end]
		}
	}
	return b, found
}
