package registry

import (
	"context"
	"errors"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

func clubcardEntry() Entry {
	return Entry{
		Format:      clubcard.Format{},
		Default:     true,
		Noun:        "clubcard",
		Encode:      encodeClubcard,
		EncodeV3:    encodeClubcardV3,
		DeltaSuffix: ".delta",
		NeedsLogs:   true,
		Magic:       []string{"\x03\x00", "\x04\x00"}, // the version, as a u16
		Open:        openClubcard,
	}
}

func encodeClubcard(ctx context.Context, u *filter.Universe, o Options) (full, delta []byte, err error) {
	var base []byte
	if o.Delta {
		base = []byte{} // a clubcard delta takes nothing from its base
	}
	built, err := clubcard.Format{}.Build(ctx, u, base)
	return built.Full, built.Delta, err
}

func encodeClubcardV3(ctx context.Context, u *filter.Universe, o Options) (full, delta []byte, err error) {
	if full, delta, err = encodeClubcard(ctx, u, o); err == nil {
		full, err = toV3(full)
	}
	if err == nil && o.Delta {
		delta, err = toV3(delta)
	}
	return full, delta, err
}

// toV3 converts a clubcard. The builder checked the version 4 bytes, so toV3
// makes sure that the new ones convert back to those.
func toV3(v4 []byte) ([]byte, error) {
	f, err := clubcard.Parse(v4)
	if err != nil {
		return nil, err
	}
	v3 := f.MarshalV3()
	if back, err := clubcard.Parse(v3); err != nil || string(back.MarshalV4()) != string(v4) {
		return nil, errors.New("the clubcard changed in conversion to version 3")
	}
	return v3, nil
}

func openClubcard(data []byte) (loose.File, error) {
	card, err := clubcard.Parse(data)
	if err != nil {
		return loose.File{}, err
	}
	ask := func(issuer filter.Issuer, serial []byte, timestamps []loose.Timestamp) loose.Verdict {
		if len(timestamps) == 0 {
			return verdictOf(card.Lookup(issuer, serial))
		}
		scts := make([]clubcard.Timestamp, len(timestamps))
		for i, t := range timestamps {
			scts[i] = clubcard.Timestamp(t)
		}
		return verdictOf(card.Status(issuer, serial, scts))
	}
	return loose.File{Filter: card, Ask: ask, Describe: func() loose.Description { return describeClubcard(card) }}, nil
}

func verdictOf(s clubcard.Status) loose.Verdict {
	return [...]loose.Verdict{
		clubcard.NotCovered:  loose.NotCovered,
		clubcard.NotEnrolled: loose.NotEnrolled,
		clubcard.Good:        loose.Good,
		clubcard.Revoked:     loose.Revoked,
	}[s]
}
