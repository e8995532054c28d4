package cellfile

import (
	"errors"
	"fmt"
	"strconv"

	"epsfb/internal/radio"
)

// cell reads the cell identity, whole or as a node id and a local id. Where a row has both forms they
// must agree. It reports whether the row names a cell, however badly.
func (p *parser) cell(rat radio.RAT) (id uint64, named bool) {
	if p.filled(colCell, colECI, colNCI, colNode, colENB, colGNB, colLocal) == unused {
		return 0, false
	}
	before := len(p.problems)
	bits, what := eciLength, "an LTE cell"
	full, node := p.ownColumn(colECI, colNCI), p.ownColumn(colENB, colGNB)
	if rat == radio.NR {
		bits, what = nciLength, "an NR cell"
		full, node = p.ownColumn(colNCI, colECI), p.ownColumn(colGNB, colENB)
	}
	node, local := p.filled(node, colNode), p.filled(colLocal)
	if node != unused && local == unused && full == unused && !p.has(colLocal) && p.values[colCell] != "" {
		return p.nodeAndCell(rat, node, bits, what), true
	}
	if full = p.filled(full, colCell); full != unused {
		id = p.number(full, p.values[full], bits, what)
	}
	switch {
	case full == unused && (node == unused || local == unused):
		p.fail(p.filled(node, local, colECI, colNCI, colENB, colGNB),
			fmt.Errorf("is not enough to name %s; give its node id and local id, or its whole identity", what))
	case full == unused:
		id = p.join(rat, node, local)
	case len(p.problems) > before:
	case node != unused && local != unused:
		p.checkParts(rat, full, id, node, local)
	case node != unused:
		if !p.beginsWith(rat, id, node) {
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
	if len(p.problems) > before || p.beginsWith(rat, id, node) || len(p.problems) > before {
		return id
	}
	if id>>(nciLength-radio.MinGNBIDLength) != 0 {
		p.disagree(colCell, node)
		return 0
	}
	return p.join(rat, node, colCell)
}

func (p *parser) checkParts(rat radio.RAT, full role, id uint64, node, local role) {
	before := len(p.problems)
	localID := p.number(local, p.values[local], nciLength-radio.MinGNBIDLength, "a local id")
	if !p.beginsWith(rat, id, node) && len(p.problems) == before {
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
		return nciLength - radio.MaxGNBIDLength, nciLength - radio.MinGNBIDLength
	}
	return eciLength - enbIDLength, eciLength - enbIDLength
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
func (p *parser) beginsWith(rat radio.RAT, id uint64, node role) bool {
	least, most := localLengths(rat)
	if rat == radio.NR {
		if length := p.rowGNBLength(); length != 0 {
			least, most = nciLength-length, nciLength-length
		}
	}
	nodeID := p.number(node, p.values[node], radio.MaxGNBIDLength, "a node id")
	for bits := least; bits <= most; bits++ {
		// A small gNB id would also match the top of a local id, so it needs its length.
		if id>>bits == nodeID && (least == most || id>>most != 0) {
			return true
		}
	}
	return false
}

func (p *parser) join(rat radio.RAT, node, local role) uint64 {
	nodeBits, localBits, nodeName, localName := enbIDLength, eciLength-enbIDLength, "an eNB id", "an LTE local id"
	if rat == radio.NR {
		before := len(p.problems)
		if nodeBits = p.rowGNBLength(); nodeBits == 0 {
			if len(p.problems) == before {
				p.fail(node, errors.New("is a gNB id of unknown length; give the length in a gNodeBLength column, or set cellmap.gnb_id_length (--gnb-id-length)"))
			}
			return 0
		}
		localBits, nodeName, localName = nciLength-nodeBits, "this gNB id", "the local id of this gNB"
	}
	return p.number(node, p.values[node], nodeBits, nodeName)<<localBits | p.number(local, p.values[local], localBits, localName)
}

// rowGNBLength returns 0 if the length is unknown or bad.
func (p *parser) rowGNBLength() int {
	s := p.values[colGNBLength]
	if s == "" {
		return p.gnbLength
	}
	n, err := strconv.Atoi(decimal(s))
	if err != nil || n < radio.MinGNBIDLength || n > radio.MaxGNBIDLength {
		p.fail(colGNBLength, notA("gNB id length", s, fmt.Sprintf("write %d to %d, in decimal", radio.MinGNBIDLength, radio.MaxGNBIDLength)))
		return 0
	}
	return n
}
