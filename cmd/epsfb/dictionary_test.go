package main

import (
	"slices"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// Package rxonly stops working without a sign if go-diameter renames a variable, adds a dictionary or is initialised first.
func TestOnlyTheBaseProtocolAndRxAreParsed(t *testing.T) {
	const base, baseAccounting, vendor3GPP = 0, 3, 10415
	var parsed []uint32
	for _, app := range dict.Default.Apps() {
		parsed = append(parsed, app.ID)
	}
	if want := []uint32{base, baseAccounting, diam.RX_APP_ID}; !slices.Equal(parsed, want) {
		t.Errorf("the applications are %v, want %v", parsed, want)
	}
	for code, vendor := range map[uint32]uint32{avp.SessionID: 0, avp.SpecificAction: vendor3GPP} {
		if _, err := dict.Default.FindAVPByCode(diam.RX_APP_ID, code, vendor); err != nil {
			t.Error(err)
		}
	}
}
