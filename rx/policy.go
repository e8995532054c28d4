package rx

import (
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// SessionID is a Diameter Session-Id.
type SessionID = policy.SessionID

// Binding is what ties a session to a UE and a call.
type Binding = policy.Binding

// Authorization describes an AAR of the P-CSCF.
type Authorization = policy.Authorization

// Subscription is what an AAR asks the PCF to report. The zero value adds nothing.
type Subscription = policy.Subscription

// Probe asks for the location in a session without media, ahead of a first AAR.
type Probe = policy.Probe

// ProbeEvent is a step in the life of a probe, or its outcome.
type ProbeEvent = policy.ProbeEvent

// Report is what the PCF said about a session.
type Report = policy.Report

// ReportKind says which message a Report came from.
type ReportKind = policy.ReportKind

// NoLocation is a sign from the PCF that a location request will not be met.
type NoLocation = policy.NoLocation

// Request is an AAR on a session that epsfb itself holds.
type Request = policy.Request

// Service is the service information of an AAR (TS 29.214 annex A).
type Service = policy.Service

// Media is a Media-Component-Description.
type Media = policy.Media

// MediaType is the value of the Media-Type AVP.
type MediaType = policy.MediaType

// FlowStatus is the value of the Flow-Status AVP.
type FlowStatus = policy.FlowStatus

// Flow is a Media-Sub-Component.
type Flow = policy.Flow

// Priority is the Reservation-Priority of a priority call, from 1 to 15.
type Priority = policy.Priority

// Components is a set of media components, with bit n for Media-Component-Number n.
type Components = policy.Components

// BearerEvent is what a RAR says has happened to a bearer.
type BearerEvent = policy.BearerEvent

// The events. The zero value is none.
const (
	BearerRecovered = policy.BearerRecovered
	BearerLost      = policy.BearerLost   // it may come back
	BearerFailed    = policy.BearerFailed // it could not be set up or changed
	BearerReleased  = policy.BearerReleased
)

// The kinds of Report.
const (
	Accepted = policy.Accepted // a successful AAA
	Refused  = policy.Refused  // an AAA with a failure from the PCF
	Lost     = policy.Lost     // an AAR that could not be delivered or was never answered
	ReAuth   = policy.ReAuth   // a RAR
	Aborted  = policy.Aborted  // an ASR
	Probed   = policy.Probed   // a step or the outcome of a probe
)

// The signs that no location will come. The zero value is no such sign.
const (
	AccessUnsupported = policy.AccessUnsupported // the access network cannot report locations
	ReportingFailed   = policy.ReportingFailed   // the PCF tried to get the location and failed
	EmptyReport       = policy.EmptyReport       // a location report with neither cell nor tracking area that can be read
	NetLocNotAgreed   = policy.NetLocNotAgreed   // the PCF did not agree to report locations
)

// Location is a tracking area, a cell, or both, on NR or LTE. The zero value is no location.
type Location = radio.Location

// TAI is a tracking area.
type TAI = radio.TAI

// CGI is a cell.
type CGI = radio.CGI

// PLMN is an MCC and an MNC.
type PLMN = radio.PLMN

// TAC is a tracking area code.
type TAC = radio.TAC

// CellID is an E-UTRAN or NR cell identity.
type CellID = radio.CellID

// RAT is the kind of access that a UE uses.
type RAT = radio.RAT

// The kinds of access.
const (
	UnknownRAT  = radio.UnknownRAT
	NR          = radio.NR          // 5G
	LTE         = radio.LTE         // E-UTRAN
	OtherRadio  = radio.OtherRadio  // 2G, 3G or CDMA
	NonCellular = radio.NonCellular // Wi-Fi or fixed
)

// NewPLMN joins an MCC and an MNC of mncDigits digits. It reports false if they are out of range.
func NewPLMN(mcc, mnc, mncDigits int) (PLMN, bool) { return radio.NewPLMN(mcc, mnc, mncDigits) }

// ParseLocation reads a cell in the form of utran-cell-id-3gpp (TS 24.229 clause 7.2A.4.3).
func ParseLocation(cell string) (Location, error) { return radio.ParseCellID(cell) }
