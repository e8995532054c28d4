package radio

import "fmt"

// The lengths of a gNB id, in bits (TS 38.413 clause 9.3.1.6).
const (
	MinGNBIDLength = 22
	MaxGNBIDLength = 32
)

// UsualGNBIDLength is the length that the networks of China use.
const UsualGNBIDLength = 24

// The lengths of a macro eNB id and of the cell identities, in bits (TS 36.413 clause 9.2.1.37, TS 23.003 clause 19.6).
const (
	ENBIDLength = 20
	ECILength   = 28
	NCILength   = 36
)

// Split returns the node id and the local id, by which planners know a cell.
func (id CellID) Split(rat RAT, gnbIDLength int) (node, local uint64) {
	localBits := ECILength - ENBIDLength
	if rat == NR {
		localBits = NCILength - gnbIDLength
	}
	return uint64(id) >> localBits, uint64(id) & (1<<localBits - 1)
}

// Planned returns the cell as planners write it, such as 460-01-123456-1.
func (c CGI) Planned(rat RAT, gnbIDLength int) string {
	node, local := c.ID.Split(rat, gnbIDLength)
	return fmt.Sprintf("%s-%d-%d", c.PLMN, node, local)
}
