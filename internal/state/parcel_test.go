package state_test

import (
	"io"
	"net"
	"testing"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
)

func TestAParcelCarriesItsRecordsAndAListenerWithWhatWaitsInIt(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	var packed, unpacked state.Parcel
	packed.Add(state.Process, (&item{text: "kept"}).fields)
	if err := packed.Give("listener", listener); err != nil {
		t.Fatal(err)
	}
	listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.WriteString(client, "waited")
	client.Close()

	if err := record.Read(record.Append(nil, packed.Fields), unpacked.Fields); err != nil {
		t.Fatal(err)
	}
	var got item
	for r := range unpacked.Records(state.Process) {
		r.Read(got.fields)
	}
	taken := unpacked.TCPListener("listener")
	if got.text != "kept" || taken == nil || unpacked.TCPListener("listener") != nil {
		t.Fatalf("the record is %q, and the listener is %v or comes twice", got.text, taken)
	}
	defer taken.Close()
	conn, err := taken.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if text, _ := io.ReadAll(conn); string(text) != "waited" {
		t.Errorf("read %q", text)
	}
}
