package node

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

func TestChangeIsAllOrNothing(t *testing.T) {
	a := newOperator(t, "a")
	a.start()
	a.change(soap.Add, "+861", "old")
	call(t, a.client, soap.Add, soap.DataRequest{Entries: entries("+860 +861", "new")}, soap.AlreadyExists)
	call(t, a.client, soap.Modify, soap.DataRequest{Entries: entries("+861 +862", "new")}, soap.NotFound)
	call(t, a.client, soap.Cancel, soap.DataRequest{Entries: entries("+861 +862", "")}, soap.NotFound)
	call(t, a.client, soap.Add, soap.DataRequest{Entries: append(entries("+860", "new"), entries("+862", "a b")...)}, soap.Invalid)
	call(t, a.client, soap.Add, soap.DataRequest{Entries: entries("+860 +860", "new")}, soap.Invalid)
	call(t, a.client, soap.Modify, soap.DataRequest{Entries: entries("+861", "")}, soap.Invalid)
	a.stop()
	a.start()
	a.expectHost("+860", "")
	a.expectHost("+861", "old")
}

func TestChangeThatCannotBeStoredIsNeitherAcknowledgedNorServed(t *testing.T) {
	a := newOperator(t, "a")
	a.start()
	must(t, a.node.store.Close())
	call(t, a.client, soap.Add, soap.DataRequest{Entries: entries("+861", "new")}, soap.ServerError)
	a.expectHost("+861", "")
}

func TestImportTakesEffectWithItsLastPiece(t *testing.T) {
	a, b := enrolledPair(t, "")
	a.change(soap.Add, "+861 +869", "old")
	piece := func(n uint64, list string, last bool, want soap.Code) {
		t.Helper()
		call(t, a.client, soap.Import, soap.ImportRequest{ImportID: "x", Piece: n, Last: last, Replace: true, Entries: entries(list, "new")}, want)
	}
	piece(0, "+861", false, soap.OK)
	piece(2, "+863", true, soap.OutOfOrder)
	piece(0, "+861 +862", false, soap.OK)
	piece(1, "+862", true, soap.Invalid)
	piece(0, "+861", false, soap.OK)
	a.expectHost("+861", "old")
	piece(1, "+862", true, soap.OK)
	for _, o := range []*operator{a, b} {
		o.awaitHost("+862", "new")
		o.expectHost("+861", "new")
		o.expectHost("+869", "")
	}
}

func TestEnrolmentExchangesProfilesInPiecesAndLeavingDeletesBoth(t *testing.T) {
	a, b := newOperator(t, "a"), newOperator(t, "b")
	a.settings, b.settings = "peers:"+a.peer(b, "+44"), "peers:"+b.peer(a, "+86")
	a.start()
	b.start()
	if out := a.change(soap.Add, numberRange(861000, 900), "a"); out.Peers[0].State != soap.Unenrolled {
		t.Errorf("before the enrolment: %+v", out.Peers)
	}
	b.change(soap.Add, numberRange(441000, 900), "b")
	for range 2 {
		a.membership(soap.Enrol, "b", soap.OK)
		a.awaitPeer("is whole", func(p soap.PeerStatus) bool { return p.Numbers == 900 })
		b.awaitPeer("is whole", func(p soap.PeerStatus) bool { return p.Numbers == 900 })
		a.expectHost("+441899", "b")
		b.membership(soap.Leave, "a", soap.OK)
		b.expectHost("+861000", "")
		b.awaitPeer("has been told", func(p soap.PeerStatus) bool { return p.Membership == "left" })
		a.expectHost("+441899", "")
		a.expectHost("+861000", "a")
	}
}

func TestEnrolmentNeedsThePeerInBothConfigurations(t *testing.T) {
	a, b := newOperator(t, "a"), newOperator(t, "b")
	a.settings = "peers:" + a.peer(b, "+44")
	a.start()
	b.start()
	a.membership(soap.Enrol, "c", soap.UnknownPeer)
	a.membership(soap.Enrol, "b", soap.PeerRefused)
	a.membership(soap.Leave, "b", soap.NotEnrolled)
}

func TestChangesWaitOnDiskAndArriveInOrder(t *testing.T) {
	a, b := enrolledPair(t, "")
	a.change(soap.Add, "+869", "delivered")
	a.awaitPeer("has all", func(p soap.PeerStatus) bool { return p.Waiting == 0 })
	b.stop()
	a.change(soap.Add, "+861 +862", "first")
	a.change(soap.Cancel, "+861", "")
	if out := a.change(soap.Modify, "+862", "second"); out.Peers[0].State != soap.Waiting || a.node.Status().Peers[0].Waiting != 3 {
		t.Errorf("got %+v and %+v", out.Peers, a.node.Status().Peers)
	}
	a.stop()
	a.start()
	if waiting := a.node.Status().Peers[0].Waiting; waiting != 3 {
		t.Errorf("after a restart %d changes wait, want 3", waiting)
	}
	b.start()
	b.awaitHost("+862", "second")
	b.expectHost("+861", "")
	a.awaitPeer("has all", func(p soap.PeerStatus) bool { return p.Waiting == 0 && p.Problem == "" })
	if b.fetches() != 0 {
		t.Error("the peer fetched the profile, although the changes were kept")
	}
}

func TestPeerThatMissedMoreThanTheBacklogFetchesTheProfile(t *testing.T) {
	a, b := enrolledPair(t, "backlog: 1")
	a.change(soap.Add, "+869", "gone")
	b.awaitHost("+869", "gone")
	b.stop()
	a.change(soap.Cancel, "+869", "")
	a.change(soap.Add, "+861", "new")
	b.start()
	b.awaitHost("+861", "new")
	b.expectHost("+869", "")
	if n := b.fetches(); n != 1 {
		t.Errorf("%d fetches", n)
	}
}

func TestPeerThatLostItsStoreIsEnrolledAgain(t *testing.T) {
	a, b := enrolledPair(t, "")
	a.change(soap.Add, "+861", "kept")
	b.stop()
	must(t, os.RemoveAll(filepath.Join(b.dir, "data")))
	b.start()
	a.change(soap.Add, "+862", "new")
	b.awaitHost("+862", "new")
	b.expectHost("+861", "kept")
}

func TestOwnerThatLostItsStoreIsWarnedOf(t *testing.T) {
	a, b := enrolledPair(t, "")
	b.change(soap.Add, "+441", "lost")
	a.awaitHost("+441", "lost")
	b.stop()
	must(t, os.RemoveAll(filepath.Join(b.dir, "data")))
	b.start()
	a.change(soap.Add, "+861", "new")
	a.await("it warns", func() bool { return a.logs.FilterMessageSnippet("may have lost its store").Len() == 1 })
	a.expectHost("+441", "")
}

func TestPeerFollowsAnOwnerThatWasRestoredFromABackup(t *testing.T) {
	a, b := enrolledPair(t, "")
	a.stop()
	backup, err := os.ReadFile(filepath.Join(a.dir, "data", store.FileName))
	must(t, err)
	a.start()
	a.change(soap.Add, "+861", "undone")
	b.awaitHost("+861", "undone")
	a.stop()
	b.stop()
	a.write(filepath.Join("data", store.FileName), backup)
	a.start()
	a.change(soap.Add, "+862", "new") // with the sequence number of the change that was undone
	b.start()
	b.awaitHost("+862", "new")
	b.expectHost("+861", "")
}

func TestEnrollingAndLeavingWaitForAPeerThatIsDown(t *testing.T) {
	a, b := enrolledPair(t, "")
	a.change(soap.Add, "+861", "a")
	b.awaitHost("+861", "a")
	for _, step := range []struct {
		op   soap.Operation[soap.NodeRequest, soap.ChangeResponse]
		host string
	}{{soap.Leave, ""}, {soap.Enrol, "a"}} {
		b.stop()
		if out := a.membership(step.op, "b", soap.OK); out.Peers[0].State != soap.Waiting {
			t.Errorf("%s: %+v", step.op.Name, out.Peers)
		}
		a.stop()
		a.start()
		b.start()
		b.awaitHost("+861", step.host)
	}
}

func TestPeerSpeaksOnlyForItsPrefixesAsTheyAreNow(t *testing.T) {
	a, b := enrolledPair(t, "")
	out := b.change(soap.Add, "+441 +861 +8613* +86139*", "b")
	a.awaitHost("+441", "b")
	if d := out.Peers[0]; d.State == soap.Delivered || !strings.Contains(b.node.links[0].deliver(t.Context(), out.Sequence)().Reason, "+861 and 1 more are outside") {
		t.Errorf("b was told %+v", d)
	}
	a.expectHost("+861", "")
	a.expectHost("+861301", "")
	a.expectHost("+861391", "b")
	b.change(soap.Add, "+442", "later")
	a.awaitHost("+442", "later")

	a.stop()
	a.settings = "peers:" + a.peer(b, "+86")
	a.start()
	a.expectHost("+441", "")
	b.node.links[0].wake() // rather than wait for its next check
	a.awaitHost("+861", "b")
}

func TestLaterClaimWinsEverywhereAndAModificationDoesNotRenewOne(t *testing.T) {
	const number = "+861391"
	a, b := enrolledPair(t, "")
	everywhere := func(sequence uint64, host string) {
		t.Helper()
		b.awaitPeer("is up to date", func(p soap.PeerStatus) bool { return p.Sequence == sequence })
		a.awaitHost(number, host)
		b.awaitHost(number, host)
	}
	everywhere(a.change(soap.Add, number, "a").Sequence, "a")
	if out := b.change(soap.Add, number, "b"); len(out.Notes) != 1 || !strings.Contains(out.Notes[0], "that of operator b answers") {
		t.Errorf("b was told %q", out.Notes)
	}
	everywhere(1, "b")
	everywhere(a.change(soap.Modify, number, "a2").Sequence, "b")
	b.change(soap.Cancel, number, "")
	everywhere(2, "a2")
}

// impostor returns a client of a's I1 with b's token, while b's own server is not running.
func impostor(t *testing.T, a *operator) *soap.Client {
	c := soap.NewClient("http://"+a.address, tokenOf("a", "b"), nil)
	t.Cleanup(c.Close)
	return c
}

var fromB = soap.PeerRequest{Sender: "b", Receiver: "a"}

func TestRepeatedOrEarlyChangeTakesNoEffect(t *testing.T) {
	a, b := enrolledPair(t, "")
	b.stop()
	peer := impostor(t, a)
	numbered := func(sequence uint64, host string) soap.ChangeRequest {
		return soap.ChangeRequest{PeerRequest: fromB, Previous: soap.Version{Sequence: sequence - 1}, Version: soap.Version{Sequence: sequence}, Entries: entries("+441", host)}
	}
	call(t, peer, soap.PeerModify, numbered(2, "early"), soap.OutOfOrder)
	call(t, peer, soap.PeerAdd, numbered(1, "first"), soap.OK)
	call(t, peer, soap.PeerAdd, numbered(1, "repeat"), soap.OK)
	a.expectHost("+441", "first")
	call(t, peer, soap.PeerCancel, numbered(2, ""), soap.OK)
	if out := call(t, peer, soap.PeerAdd, numbered(1, "late"), soap.OutOfOrder); out.Version.Sequence != 2 {
		t.Errorf("the sender was told %+v", out.Version)
	}
	a.expectHost("+441", "")
}

func TestFetchGivesOneVersionWhileTheProfileChanges(t *testing.T) {
	a, b := enrolledPair(t, "")
	b.stop()
	a.change(soap.Add, numberRange(861000, 900), "a")
	peer, request, count, pieces := impostor(t, a), soap.FetchRequest{PeerRequest: fromB}, 0, 0
	for more := true; more; pieces++ {
		piece := call(t, peer, soap.PeerFetch, request, soap.OK)
		count += len(strings.Fields(piece.Entries[0].Number))
		request.Version, request.After, more = &piece.Version, piece.Next, piece.Next != ""
		a.change(soap.Cancel, numberRange(861899-pieces, 1), "")
	}
	if count != 900 || pieces < 5 {
		t.Errorf("%d numbers in %d pieces", count, pieces)
	}
}

func TestMetricsAndProbesAreServed(t *testing.T) {
	a, b := enrolledPair(t, "")
	b.stop()
	a.change(soap.Add, "+861 +86*", "a")
	var page strings.Builder
	must(t, a.client.Download(t.Context(), "/metrics", &page))
	must(t, a.client.Download(t.Context(), "/healthz", io.Discard))
	for _, want := range []string{`epsfb_enum_entries{kind="block",operator="a"} 1`, `epsfb_enum_peer_waiting_changes{peer="b"} 1`, `epsfb_enum_peer_enrolled{peer="b"} 1`} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("no %s in\n%s", want, &page)
		}
	}
}
