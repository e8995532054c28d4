package trace

import (
	"cmp"
	"strings"

	"epsfb/internal/call"
	"epsfb/internal/dialplan"
	"epsfb/internal/ops/redact"
	"epsfb/internal/radio"
)

// Facts are what a complaint about a call is checked against: what was dialled, from where, and to which area it went.
// They hold no pointers.
type Facts struct {
	requestURI   shortText
	area, region shortText
	areaSettled  bool
	nr, lte      seenCell
}

// shortText has room for any code of an area, and for the number at the start of a URI.
type shortText struct {
	bytes  [63]byte
	length uint8
}

func (t *shortText) set(s string)   { t.length = uint8(copy(t.bytes[:], s)) }
func (t *shortText) String() string { return string(t.bytes[:t.length]) }
func (t *shortText) isFull() bool   { return int(t.length) == len(t.bytes) }

type seenCell struct {
	radio.Location
	byNetwork bool
}

// AddNote takes the cell of a report.
func (f *Facts) AddNote(n *call.Note) {
	if n.Kind == call.Reported {
		f.see(n.Report.Location, true)
	}
}

// AddMessage takes the number and the area of the INVITE, and the cell that any message was stamped with.
func (f *Facts) AddMessage(m *Message) {
	if m.Dialled != "" {
		f.requestURI.set(m.Dialled)
	}
	f.see(m.Found.Location, m.Found.Network)
	// The INVITE's area routes the call, even if it is none. A callee has that of its first message with a location.
	inviteLeaves := m.Method == "INVITE" && m.Status == 0 && m.FromAccess && !m.Held
	tellsArea := inviteLeaves || m.Found.Location.Known()
	if tellsArea && !f.areaSettled {
		f.area.set(m.Found.Area.Code)
		f.region.set(m.Found.Area.Region)
		f.areaSettled = true
	}
}

// see keeps the first cell of each RAT, but the network's word replaces the phone's, and a cell a bare tracking area.
func (f *Facts) see(l radio.Location, byNetwork bool) {
	kept := &f.nr
	if l.RAT == radio.LTE {
		kept = &f.lte
	}
	switch {
	case !l.Known():
	case !kept.Known(), byNetwork && !kept.byNetwork, byNetwork && l.HasCell() && !kept.HasCell():
		*kept = seenCell{l, byNetwork}
	}
}

// Details are Facts in words.
type Details struct {
	Dialled    string `json:"dialled,omitempty"`
	NR         Cell   `json:"nr_cell,omitzero"`
	LTE        Cell   `json:"lte_cell,omitzero"`
	AreaCode   string `json:"area_code,omitempty"`
	RegionCode string `json:"region_code,omitempty"`
}

// Cell is a cell in the notations of SIP and of planners.
type Cell struct {
	ID  string `json:"id"`
	CGI string `json:"cgi,omitempty"`
	// FromUE is set if only the phone has named it.
	FromUE bool `json:"from_ue,omitempty"`
}

func (c Cell) String() string {
	text := c.ID
	if c.CGI != "" {
		text += " (" + c.CGI + ")"
	}
	if c.FromUE {
		text += ", as the phone says"
	}
	return text
}

// Area returns the two codes as one text, or "".
func (d Details) Area() string {
	if d.AreaCode == "" {
		return ""
	}
	return d.AreaCode + "/" + d.RegionCode
}

// Details words f, with the number masked.
func (v View) Details(f *Facts) Details {
	return Details{
		Dialled: v.dialled(&f.requestURI), NR: v.cell(f.nr), LTE: v.cell(f.lte),
		AreaCode: f.area.String(), RegionCode: f.region.String(),
	}
}

func (v View) cell(c seenCell) Cell {
	if !c.Known() {
		return Cell{}
	}
	cell := Cell{ID: c.String(), FromUE: !c.byNetwork}
	if c.HasCell() {
		gnbIDLength := radio.UsualGNBIDLength
		if v.GNBIDLength != nil {
			gnbIDLength = v.GNBIDLength()
		}
		cell.CGI = c.Cell.Planned(c.RAT, gnbIDLength)
	}
	return cell
}

// longestShortNumber is one digit less than the shortest number of a subscriber.
const longestShortNumber = 6

// dialled leaves the numbers of services readable, because they name no subscriber.
func (v View) dialled(kept *shortText) string {
	uri := kept.String()
	number := dialplan.Dialled(uri)
	var class dialplan.Class
	if v.Plan != nil {
		class = v.Plan.Classify(uri)
	}
	isShort := number != "" && len(number) <= longestShortNumber && !strings.ContainsAny(number, "*#")
	switch {
	case isShort, class.Emergency, class.Rule == "short":
		return redact.Safe(cmp.Or(number, uri))
	case number != "":
		return v.Mask.Subscriber(number)
	case kept.isFull():
		return v.Mask.Text(redact.Truncated(uri))
	}
	return v.Mask.Text(uri)
}
