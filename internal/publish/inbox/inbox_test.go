package inbox

import (
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// Every pairing is made under the inbox's lock, so what returns while that is held makes none.
func TestNoPairingForStrangersOrRepeats(t *testing.T) {
	member, err1 := bls.GenerateKey(rand.Reader)
	stranger, err2 := bls.GenerateKey(rand.Reader)
	if err := errors.Join(err1, err2); err != nil {
		t.Fatal(err)
	}
	roster := formats.Roster{{Key: member.Public().Bytes(), Proof: member.Prove()}}
	table := formats.Table{Full: formats.RefOf(roster.Marshal())}
	r := &formats.Release{
		Origin: "example.com", Number: 1, Time: time.Unix(1e9, 0).UTC(), Rules: 1, Inputs: table.Full,
		Issuers: table, Lists: table, Gaps: table, Roster: table,
		Channels: []formats.Channel{{Name: "all", Filters: []formats.Filter{{Format: "clubcard", Full: table.Full}}}},
	}
	by := func(key *bls.PrivateKey) *formats.Cosignature {
		return &formats.Cosignature{Number: 1, Release: r.Ref(), Key: key.Public().Bytes(), Signature: key.Sign(r.Message())}
	}
	in := &Inbox{Dir: t.TempDir()}
	if err := errors.Join(in.Open(r, roster), in.Add(by(member))); err != nil {
		t.Fatal(err)
	}

	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.Add(by(stranger)); !errors.Is(err, verify.ErrNotInRoster) {
		t.Errorf("a stranger: %v", err)
	}
	if err := in.Add(by(member)); !errors.Is(err, ErrRepeat) {
		t.Errorf("a repeat: %v", err)
	}
}
