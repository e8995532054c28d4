package call

import (
	"slices"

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
	Outdated                   // as Unlocated, and the UE has also left the cell in the P-CSCF's value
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
	case !c.inviteLocation.Known():
		return Stamp{Kind: Unlocated}
	}
	return Stamp{Kind: Network, Location: c.inviteLocation, FellBack: c.inviteFellBack}
}

// stamp is the latest location, for any later message.
func (m *Machine) stamp(c *call, by Carrier) Stamp {
	p := &c.place
	switch {
	case m.untouched(c):
		return Stamp{}
	case !c.believes():
		return Stamp{Kind: Unlocated}
	case p.ueIsAhead():
		return p.unlocated()
	case p.awaitsLTECell():
		return Stamp{Kind: Moving, Location: p.location, FellBack: true}
	case !p.isCurrent():
		return p.unlocated()
	}
	if c.carrier == NoCarrier && p.hasLTECell() {
		c.carrier = by
	}
	return Stamp{Kind: Network, Location: p.location, FellBack: p.fellBack()}
}

// unlocated is the stamp for a message that no reported location fits.
func (p *place) unlocated() Stamp {
	if p.pcscfIsBehind() {
		return Stamp{Kind: Outdated}
	}
	return Stamp{Kind: Unlocated}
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
	// TrustPCSCF is set when the P-CSCF has Rx. Otherwise only a forger can have written a network-provided cell.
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
	pcscf := w.pcscfValue(in)
	switch s.Kind {
	case Outdated:
		return w.appendIncoming(b, len(b), in, false, Finding{}, true)
	case Unlocated:
		return w.appendIncoming(b, len(b), in, pcscf != "", w.find(pcscf.Cell(), true), pcscf == "")
	default:
	}
	if !w.TrustPCSCF {
		pcscf = ""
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

// pcscfValue returns the first network-provided value that can be believed, or "". A P-CSCF without Rx still knows a
// fixed line (TS 24.229 clause 5.2.1), but not that of a UE that says it is on a radio network.
func (w *Writer) pcscfValue(in []pani.Value) pani.Value {
	i := slices.IndexFunc(in, w.believes)
	if i < 0 {
		return ""
	}
	if !w.TrustPCSCF && slices.ContainsFunc(in, isCellularUE) {
		return ""
	}
	return in[i]
}

func isCellularUE(v pani.Value) bool {
	rat := v.RAT()
	return rat != radio.UnknownRAT && rat != radio.NonCellular && !v.NetworkProvided()
}

func (w *Writer) believes(v pani.Value) bool {
	if !v.NetworkProvided() {
		return false
	}
	return w.TrustPCSCF || w.Style.FixedLine(v)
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
		} else if keepPCSCF && w.believes(v) {
			b = append(b, v...)
		}
		if len(b) == before {
			b = b[:end]
		}
	}
	return b, found
}
