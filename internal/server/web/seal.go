package web

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A sealing is who vouches for a bundle, as today's policy sees it.
type sealing struct {
	Signatures int      // in the seal, by its bitmap
	Signers    []signer // those that did not sign come first
	Signed     int      // of Signers
	Strangers  int      // signatures by keys that the policy does not count
	Quorums    []quorum
	Unverified string // why the signers cannot be named

	Checkpoint *verify.Checkpoint // nil if it cannot be verified
	Witnesses  []signer
	Witnessed  bool
	Unproven   string // why the proofs do not satisfy the policy
}

// A signer is a cosigner or a witness of the policy.
type signer struct {
	Name   string
	Role   formats.Role
	Signed bool
	Absent bool // from the release's roster, so it could not sign
}

type quorum struct {
	Role               formats.Role
	Signed, Of, Needed int
}

func (s *sealing) incomplete() bool { return s.Unverified != "" }

func (s *site) sealing(v *visit, b *formats.Bundle) *sealing {
	found, _ := s.seals.get(v.judged(b), func() (*sealing, error) {
		found := &sealing{Signatures: len(b.Seal.Signers.Positions())}
		_, err := verify.Logged(v.policy, b)
		found.Unproven = s.explain(err)
		if found.Checkpoint, err = verify.OpenCheckpoint(v.policy, b.Checkpoint); err == nil {
			found.Witnessed = found.Checkpoint.CheckQuorum() == nil
			for _, w := range v.policy.Witnesses {
				found.Witnesses = append(found.Witnesses, signer{Name: w.Name, Signed: slices.Contains(found.Checkpoint.Witnesses, w.Name)})
			}
		}
		found.Unverified = s.explain(s.nameSigners(v, b, found))
		return found, nil
	})
	return found
}

func (s *site) nameSigners(v *visit, b *formats.Bundle, found *sealing) error {
	roster, err := blob.Parse(v.ctx, s.source, b.Release.Roster.Full, formats.ParseRoster)
	if err != nil {
		return fmt.Errorf("the roster of release %d cannot be read: %w", b.Release.Number, err)
	}
	keys, err := s.keys.Seal(b.Release, roster, b.Seal)
	if err != nil {
		return err
	}
	found.Strangers = len(keys)
	for _, c := range v.policy.Cosigners {
		i := slices.IndexFunc(found.Signers, func(s signer) bool { return s.Name == c.Name })
		if i < 0 {
			i, found.Signers = len(found.Signers), append(found.Signers, signer{Name: c.Name, Role: c.Role, Absent: true})
		}
		if roster.Index(c.Key.Key) >= 0 {
			found.Signers[i].Absent = false
		}
		if slices.Contains(keys, c.Key.Key) {
			found.Signers[i].Signed = true
			found.Strangers--
		}
	}
	for _, role := range formats.Roles() {
		q := quorum{Role: role, Needed: v.policy.Require[role]}
		for _, c := range found.Signers {
			if c.Role == role {
				q.Of, q.Signed = q.Of+1, q.Signed+one(c.Signed)
			}
		}
		if q.Of > 0 {
			found.Quorums, found.Signed = append(found.Quorums, q), found.Signed+q.Signed
		}
	}
	slices.SortStableFunc(found.Signers, func(a, b signer) int { return cmp.Compare(one(a.Signed), one(b.Signed)) })
	return nil
}

func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

// missing returns the names of those that did not sign.
func missing(signers []signer) (names []string) {
	for _, s := range signers {
		if !s.Signed {
			names = append(names, s.Name)
		}
	}
	return names
}
