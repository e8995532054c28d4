package radio

// The lengths of a gNB id, in bits (TS 38.413 clause 9.3.1.6).
const (
	MinGNBIDLength = 22
	MaxGNBIDLength = 32
)
