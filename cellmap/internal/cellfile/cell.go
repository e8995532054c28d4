package cellfile

import (
	"errors"
	"fmt"
	"strconv"

	"epsfb/internal/radio"
)

const maxLocalBits = radio.NCILength - radio.MinGNBIDLength

func identityOf(rat radio.RAT) (bits int, what string) {
	if rat == radio.NR {
		return radio.NCILength, "an NR cell"
	}
	return radio.ECILength, "an LTE cell"
}

// cell reads the cell identity, whole or as a node id and a local id. Where a row has both forms they
// must agree. It reports whether the row names a cell, however badly.
func (p *parser) cell(rat radio.RAT) (id uint64, named bool) {
	if p.global.role != unused {
		return p.globalCell(rat), true
	}
	if p.filled(idColumns...) == unused {
		return 0, false
	}
	before := len(p.problems)
	bits, what := identityOf(rat)
	full, node, local := p.wholeColumn(rat), p.nodeColumn(rat), p.filled(colLocal)
	p.unsplit = node == unused
	if node != unused && local == unused && full == unused && !p.has(colLocal) && p.values[colCell] != "" {
		return p.nodeAndCell(rat, node, bits, what), true
	}
	if full = p.filled(full, colCell); full != unused {
		id = p.number(full, p.values[full], bits, what)
	}
	hasParts := node != unused && local != unused
	switch {
	case full == unused && !hasParts:
		p.fail(p.filled(node, local, p.filled(idColumns...)),
			fmt.Errorf("is not enough to name %s; give its node id and local id, or its whole identity", what))
	case full == unused:
		id = p.join(rat, node, p.values[node], local, p.values[local])
	case len(p.problems) > before:
	case node == unused && p.columns[full].tier == looseIDNames && p.hasNode() && isLocalSized(rat, id):
		p.fail(full, errors.New("is a local id, and the row has no node id; fill that in or remove the row"))
	case hasParts:
		p.checkParts(rat, full, id, node, local)
	case node != unused:
		if !p.beginsWith(rat, id, node, p.values[node]) {
			p.disagree(full, node)
		}
	}
	if full != unused && full != colCell && p.values[colCell] != "" && len(p.problems) == before {
		// Beside eci or nci, cell_id may hold the local part.
		if other := p.number(colCell, p.values[colCell], bits, what); other != id && !isLocalPart(rat, other, id) {
			p.disagree(colCell, full)
		}
	}
	return id, true
}

// wholeColumn returns the filled eci or nci column that counts for the row, or unused.
func (p *parser) wholeColumn(rat radio.RAT) role {
	if rat == radio.NR {
		return p.ownColumn(colNCI, colECI)
	}
	return p.ownColumn(colECI, colNCI)
}

// nodeColumn returns the filled column of the node id that counts for the row, or unused.
func (p *parser) nodeColumn(rat radio.RAT) role {
	if rat == radio.NR {
		return p.filled(p.ownColumn(colGNB, colENB), colNode)
	}
	return p.filled(p.ownColumn(colENB, colGNB), colNode)
}

// ownColumn returns the column for the row's RAT if it has a value. A file with only the other RAT's column uses it for both.
func (p *parser) ownColumn(own, other role) role {
	if p.has(own) {
		return p.filled(own)
	}
	return p.filled(other)
}

// nodeAndCell reads cell_id beside a node id: some vendors mean the whole identity by it and some the local part.
func (p *parser) nodeAndCell(rat radio.RAT, node role, bits int, what string) uint64 {
	before := len(p.problems)
	id := p.number(colCell, p.values[colCell], bits, what)
	if len(p.problems) > before || p.beginsWith(rat, id, node, p.values[node]) || len(p.problems) > before {
		return id
	}
	if id>>maxLocalBits != 0 {
		p.disagree(colCell, node)
		return 0
	}
	return p.join(rat, node, p.values[node], colCell, p.values[colCell])
}

func (p *parser) checkParts(rat radio.RAT, full role, id uint64, node, local role) {
	before := len(p.problems)
	localID := p.number(local, p.values[local], maxLocalBits, "a local id")
	if !p.beginsWith(rat, id, node, p.values[node]) && len(p.problems) == before {
		p.disagree(full, node)
	} else if !isLocalPart(rat, localID, id) && len(p.problems) == before {
		p.disagree(full, local)
	}
}

func (p *parser) disagree(r, with role) {
	p.fail(r, fmt.Errorf("disagrees with column %s, %s; correct the row, or map the column that means something else to ignore in cellmap.columns",
		p.columns[with].header, quote(p.values[with])))
}

// localLengths returns the fewest and the most bits that a local id can have.
func localLengths(rat radio.RAT) (least, most int) {
	if rat == radio.NR {
		return radio.NCILength - radio.MaxGNBIDLength, radio.NCILength - radio.MinGNBIDLength
	}
	return radio.ECILength - radio.ENBIDLength, radio.ECILength - radio.ENBIDLength
}

func isLocalPart(rat radio.RAT, local, id uint64) bool {
	for bits, most := localLengths(rat); bits <= most; bits++ {
		if id&(1<<bits-1) == local {
			return true
		}
	}
	return false
}

// beginsWith reports whether id can be a cell of the row's node.
func (p *parser) beginsWith(rat radio.RAT, id uint64, column role, node string) bool {
	least, most := localLengths(rat)
	if rat == radio.NR {
		if length := p.rowGNBLength(); length != 0 {
			least, most = radio.NCILength-length, radio.NCILength-length
		}
	}
	nodeID := p.number(column, node, radio.MaxGNBIDLength, "a node id")
	for bits := least; bits <= most; bits++ {
		// A small gNB id would also match the top of a local id, so it needs its length.
		unmistakable := least == most || id>>most != 0
		if id>>bits == nodeID && unmistakable {
			if rat == radio.NR {
				p.row.gnbLength = radio.NCILength - bits
			}
			return true
		}
	}
	return false
}

func (p *parser) join(rat radio.RAT, nodeColumn role, node string, localColumn role, local string) uint64 {
	nodeBits, localBits, nodeName, localName := radio.ENBIDLength, radio.ECILength-radio.ENBIDLength, "an eNB id", "an LTE local id"
	if rat == radio.NR {
		before := len(p.problems)
		switch nodeBits = p.rowGNBLength(); {
		case len(p.problems) > before:
			return 0
		case nodeBits != 0:
		case p.row.isChinese():
			nodeBits, p.assumedLength = radio.UsualGNBIDLength, true
		default:
			p.fail(nodeColumn, errors.New("has a gNB id of unknown length; give the length in a gNodeBLength column, or set cellmap.gnb_id_length (--gnb-id-length)"))
			return 0
		}
		p.row.gnbLength = nodeBits
		localBits, nodeName, localName = radio.NCILength-nodeBits, "this gNB id", "the local id of this gNB"
	}
	return p.number(nodeColumn, node, nodeBits, nodeName)<<localBits | p.number(localColumn, local, localBits, localName)
}

// rowGNBLength returns 0 if the length is unknown or bad.
func (p *parser) rowGNBLength() int {
	s := p.values[colGNBLength]
	if s == "" {
		return p.settings.GNBIDLength
	}
	n, err := strconv.Atoi(decimal(s))
	if err != nil || n < radio.MinGNBIDLength || n > radio.MaxGNBIDLength {
		p.fail(colGNBLength, notA("gNB id length", s, fmt.Sprintf("write %d to %d, in decimal", radio.MinGNBIDLength, radio.MaxGNBIDLength)))
		return 0
	}
	return n
}
