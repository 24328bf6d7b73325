// Package export writes a database's clubcards for upki and Firefox.
//
// Those readers know less than a client. They ask every file that has the issuer
// and covers one of the SCTs, and believe any "revoked", or else any "good". So
// an export takes out of the files whatever a client would not have asked, and
// leaves out each issuer for which that is not enough.
package export

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// An Export is one release, as files for other readers.
type Export struct {
	Origin  string    `json:"origin"`
	Release uint64    `json:"release"`
	Time    time.Time `json:"as_of"`
	Expires time.Time `json:"expires"`
	Channel string    `json:"channel"`

	Logs    int       `json:"logs"`     // that cover something
	Issuers int       `json:"issuers"`  // that the files answer for
	LeftOut []Problem `json:"left_out"` // one for each of the other issuers
	Kept    []Problem `json:"kept"`     // that the caller chose to accept

	clubcards [][]byte // the full filter first
}

// A Problem is a way in which the readers could answer wrongly for an issuer.
type Problem struct {
	Issuer formats.Issuer `json:"issuer"`
	Name   string         `json:"name"`
	Cause  Cause          `json:"cause"`
}

// New exports the state at the time now. It keeps the issuers whose only
// problems have causes in keep.
func New(s *database.State, now time.Time, keep ...Cause) (*Export, error) {
	v, r := s.View, s.View.Release
	for _, c := range keep {
		if c != Gap && c != SharedKey && c != InSets {
			return nil, fmt.Errorf("cannot keep %.40q: only %s, %s and %s can be kept", c, Gap, SharedKey, InSets)
		}
	}
	if s.Format.Name() != "clubcard" {
		return nil, fmt.Errorf("the database holds a %s, and upki and Firefox read only clubcards: run limelite update --format clubcard", s.Format.Name())
	}
	if v.Stale(now) {
		return nil, fmt.Errorf("release %d is stale: it is dated %s, and the policy allows %s: run limelite update",
			r.Number, r.Time.Format(time.RFC3339), v.Policy.MaxAge)
	}
	layers, err := openLayers(v.Stack)
	if err != nil {
		return nil, err
	}
	e := &Export{
		Origin: r.Origin, Release: r.Number, Time: r.Time, Expires: r.Time.Add(v.Policy.MaxAge), Channel: s.Channel,
		Logs: len(layers[len(layers)-1].logs), LeftOut: []Problem{}, Kept: []Problem{},
	}
	for _, info := range v.Issuers {
		problem := func(c Cause) Problem {
			p := Problem{Issuer: info.Issuer, Cause: c}
			if len(info.Names) > 0 {
				p.Name = pki.Name(info.Names[0]).Short()
			}
			return p
		}
		found := causes(v, &info)
		if i := slices.IndexFunc(found, func(c Cause) bool { return !slices.Contains(keep, c) }); i >= 0 {
			e.LeftOut = append(e.LeftOut, problem(found[i]))
		} else if !enrol(layers, info.Issuer) {
			e.LeftOut = append(e.LeftOut, problem(NeedsFull))
		} else {
			e.Issuers++
			for _, c := range found {
				e.Kept = append(e.Kept, problem(c))
			}
		}
	}
	for _, l := range layers {
		files, err := l.files()
		if err != nil {
			return nil, fmt.Errorf("the clubcard of release %d: %w", l.Number, err)
		}
		e.clubcards = append(e.clubcards, files...)
	}
	if len(e.clubcards) > maxFiles {
		return nil, errors.New("the deltas would take too many files: run limelite update --full")
	}
	return e, nil
}
