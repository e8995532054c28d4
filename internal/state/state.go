// Package state keeps calls alive while the process is replaced.
//
// The Journal holds what must outlive a crash, and is always up to date. The Parcel holds what can only pass from a
// living process to its successor: sockets, and what belongs to them. A handover therefore writes little, however many
// calls are up, and the successor serves at once: it wakes a call's record when a message names it, and the rest in
// the background.
//
//	record    the encoding
//	home      the directories, and the last good map
//	handover  the check of the next binary, and the exec
package state

// Kind says what a record describes. The numbers are stored, and never get a new meaning.
type Kind uint8

// The kinds of record. Each owner has a range.
const (
	Switches  Kind = 1 // internal/sidecar
	CallRoute Kind = 2
	Process   Kind = 3

	Machine Kind = 8 // internal/call
	Call    Kind = 9

	SIPTransaction Kind = 16 // sipfwd
	SIPConnection  Kind = 17
	SIPPin         Kind = 18
	SIPName        Kind = 19
	SIPEnding      Kind = 20
	SIPProxy       Kind = 21

	RxSession  Kind = 24 // rx
	RxExchange Kind = 25
	RxLink     Kind = 26
	RxOrphan   Kind = 27
	RxPeer     Kind = 28
	RxAgent    Kind = 29
	RxProbe    Kind = 30

	kindCount = 32
)

// Part is the SIP proxy or the Rx agent, as a handover sees it.
type Part interface {
	// SaveAll puts into the journal all that belongs there. It is called when the journal has just been turned on,
	// while messages pass, so it holds no lock for long.
	SaveAll()
	// WakeSome restores up to n sleeping records, and reports whether there may be more.
	WakeSome(n int) (more bool)
	// Pause stops reading, accepting, dialling and timers, and waits until the Handler has returned for the last time.
	// Sending still works. Nothing undoes it.
	Pause()
	// Detach follows Pause. It packs the sockets and all else that the journal lacks, and frees the Part without a word
	// to any peer. It leaves the journal as it is.
	Detach(*Parcel)
}
