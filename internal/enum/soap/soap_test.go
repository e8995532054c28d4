package soap

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"epsfb/internal/enum/numbers"
)

func envelope(header, body string) string {
	return `<s:Envelope xmlns:s="` + envelopeNamespace + `">` + header + `<s:Body>` + body + `</s:Body></s:Envelope>`
}

func decode(text string) (NodeRequest, error) {
	m, err := Read(strings.NewReader(text))
	if err != nil {
		return NodeRequest{}, err
	}
	return Decode[NodeRequest](m)
}

func request(operator string) string {
	return `<e:NODE_ENROL_REQ xmlns:e="` + Namespace + `"><e:operator>` + operator + `</e:operator></e:NODE_ENROL_REQ>`
}

func TestEnvelopeIsReadWithAnyPrefixesAndHeaders(t *testing.T) {
	got, err := decode("\ufeff<?xml version='1.0' encoding='utf-8'?>\n" + envelope(`<s:Header><trace>1</trace></s:Header>`, "<!-- x -->"+request("a&amp;b")))
	if err != nil || got.Operator != "a&b" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestXMLBeyondTheLimitsIsRefused(t *testing.T) {
	whole := envelope("", request("b"))
	for text, want := range map[string]string{
		`<!DOCTYPE x [<!ENTITY e "b">]>` + envelope("", request("&e;")):             "DTD",
		envelope("", request("&e;")):                                                "entity",
		envelope("<s:Header>"+strings.Repeat("<x>", maxDepth), request("b")):        "nested",
		envelope("", request(strings.Repeat("b", MaxMessageSize))):                  "over the limit",
		envelope(`<s:Header><sign s:mustUnderstand="1"/></s:Header>`, request("b")): "must be understood",
		envelope("", request("b")+request("c")):                                     "more than one",
		envelope("", "<NODE_ENROL_REQ/>"):                                           "not in the namespace",
		envelope("", ""):                                                            "no message",
		strings.TrimSuffix(whole, "</s:Envelope>"):                                  "unexpected EOF",
		`<?xml version="1.0" encoding="GBK"?>` + whole:                              "in UTF-8",
		request("b"): "not a SOAP 1.1 envelope",
		"{}":         "not a SOAP 1.1 envelope",
	} {
		if _, err := decode(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.150s: got %v, want %q", text, err, want)
		}
	}
}

func decodeEntry[T any](entry string) (T, error) {
	m, err := Read(strings.NewReader(envelope("", `<X xmlns="`+Namespace+`"><entry>`+entry+`</entry></X>`)))
	if err != nil {
		return *new(T), err
	}
	return Decode[T](m)
}

func TestElementThatWouldBeLostOrMisreadIsRefused(t *testing.T) {
	for entry, want := range map[string]string{
		"<number>+861</number><number>+862</number>":        "entry has more than one number",
		"<record><uri>sip:a</uri><uri>sip:b</uri></record>": "record has more than one uri",
		"<record><prefrence>5</prefrence></record>":         `no element "prefrence" in record`,
		"<record><order/></record>":                         `the order "" is not a whole number`,
		"<record><order>70000</order></record>":             `the order "70000" is not a whole number from 0 to 65535`,
	} {
		if _, err := decodeEntry[DataRequest](entry); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entry, err, want)
		}
	}
	got, err := decodeEntry[ChangeRequest]("<later><number>x</number></later><number>+861</number><record><order> 7 </order></record><record/>")
	if err != nil || got.Entries[0].Number != "+861" || *got.Entries[0].Records[0].Order != 7 {
		t.Errorf("a peer's change with an element of a later release gives %+v, %v", got, err)
	}
}

func TestPieceFitsItsSizeAndComesBackEqual(t *testing.T) {
	const size = 50_000
	for name, uriOf := range map[string]func(int) string{
		"shared":  func(i int) string { return fmt.Sprint("sip:{number}@h", i%3) },
		"escaped": func(i int) string { return fmt.Sprint("sip:h", i, strings.Repeat("&'", 100)) },
	} {
		var entries []numbers.Entry
		for i := range 5000 {
			k, _ := numbers.ParseKey(fmt.Sprint("+", 8613900000000+i))
			set, _ := numbers.NewSet([]numbers.Record{{Order: 65535, Preference: 65535, URI: uriOf(i)}})
			entries = append(entries, numbers.Entry{Key: k, Claim: numbers.MaxClaim, Set: set})
		}
		piece := Pack(slices.Values(entries), size)
		encoded, err := Encode(PeerFetch.ResponseName, PieceResponse{Entries: piece.Entries})
		if err != nil || !piece.More || len(encoded) > size+2000 || len(encoded) < size/2 {
			t.Fatalf("%s: %d entries in %d bytes, %v", name, piece.Count, len(encoded), err)
		}
		m, err := Read(bytes.NewReader(encoded))
		if err != nil {
			t.Fatal(err)
		}
		response, _ := Decode[PieceResponse](m)
		if got, err := Unpack(response.Entries); err != nil || !slices.Equal(got, entries[:piece.Count]) || piece.Last != got[len(got)-1].Key {
			t.Errorf("%s: %d entries came back of %d, %v", name, len(got), piece.Count, err)
		}
	}
}
