package rx

import "epsfb/internal/wire/rxmsg"

// NCISpare says where a peer puts the four spare bits beside the 36 bits of an NR cell identity.
type NCISpare = rxmsg.NCISpare

// The places of the spare bits.
const (
	SpareLeading  = rxmsg.SpareLeading  // TS 29.061 clause 16.4.7.2
	SpareTrailing = rxmsg.SpareTrailing // as Wireshark reads it
)

// MNCOrder says how a peer orders the digits of a three-digit MNC in a 5G location.
// Two-digit MNCs and LTE locations are the same in both.
type MNCOrder = rxmsg.MNCOrder

// The orders, with the bytes of PLMN 310-260.
const (
	OrderNGAP = rxmsg.OrderNGAP // 13 20 06: TS 38.413, to which TS 29.061 points
	OrderGTP  = rxmsg.OrderGTP  // 13 00 62: TS 29.274, as for LTE and as Wireshark reads it
)
