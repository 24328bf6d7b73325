package params

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/internal/base/envelope"
)

const (
	head   = "limelite/parameters/v1\n"
	logged = head + "hash sha3-256\nlayer 2 0.503\nlayer 64 0.010001\n"
)

func TestSpellingsGiveTheLoggedForm(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(logged)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, spelled := range []string{
		logged, string(wide), "\ufeff" + logged, strings.TrimSpace(logged), strings.ToUpper(logged),
		strings.ReplaceAll(logged, "\n", "\r\n"), strings.ReplaceAll(logged, "\n", " \r"), strings.ReplaceAll(logged, " ", "\u00a0\t"),
		"# caf\xe9\n\n" + head + "layer 64 ,010001 # last\nlayer 02 0.50300000\nhash SHA3_256\n\x1a",
	} {
		if f, err := Parse([]byte(spelled)); err != nil || string(f.Marshal()) != logged {
			t.Errorf("%q gives %q, %v", spelled, f.Marshal(), err)
		}
		if _, err := ParseLogged([]byte(spelled)); (err == nil) != (spelled == logged) {
			t.Errorf("%q as the logged form: %v", spelled, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	cases := map[string]string{
		"":                                    "starts with",
		"hash sha256\n":                       "line 1: a parameter file starts with",
		head:                                  "no line names the hash",
		head + "hash md5":                     `line 2: hash "md5" is not one of sha256, `,
		logged + "hash sha256":                "line 5: the hash is named twice",
		logged + "layer 2 0.5":                "two rates",
		logged + "layer 1 0.5":                "from 2 to 64",
		logged + "layer 65 0.5":               "from 2 to 64",
		logged + "layer 3":                    "is not \"hash NAME\"",
		logged + "\x1b[2J":                    `"\x1b[2j"`,
		logged + strings.Repeat("#", MaxSize): "too large",
	}
	for rate := range strings.FieldsSeq("0 1 1.5 0.009999 0.750001 0.5000001 5e-1 0.5e0 -0.5 0.+5 0.5.0 0.5_0 50% nan .") {
		cases[logged+"layer 3 "+rate] = "line 5: rate"
	}
	for file, want := range cases {
		if _, err := Parse([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.100q: got %v, want %q", file, err, want)
		}
	}
	for _, parse := range []func([]byte) (File, error){Parse, ParseLogged} {
		if _, err := parse([]byte("limelite/parameters/v2\nnew")); !errors.Is(err, envelope.ErrVersion) {
			t.Errorf("a newer version: %v", err)
		}
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "parameters")
	if err := os.WriteFile(path, []byte(logged), 0o644); err != nil {
		t.Fatal(err)
	}
	for name, end := range map[string]string{
		path: logged, "": head + "hash sha256\n", "preset:default": head + "hash sha256\n",
	} {
		if f, err := Load(name); err != nil || !strings.HasSuffix(string(f.Marshal()), end) {
			t.Errorf("%q gives %q, %v", name, f.Marshal(), err)
		}
	}
	for _, name := range []string{"preset:other", path + "2", filepath.Dir(path)} {
		if _, err := Load(name); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestThesisPreset(t *testing.T) {
	const table53 = `0.503 0.5022 0.5016 0.5022 0.5022 0.5016 0.5024 0.5008 0.501
		0.5012 0.5008 0.5014 0.5008 0.5014 0.501 0.5014 0.5008 0.5014
		0.5018 0.5004 0.5012 0.501 0.5014 0.5036 0.5034 0.5018`
	want := head + "hash sha3-256\n"
	for i, rate := range strings.Fields(table53) {
		want += fmt.Sprintf("layer %d %s\n", 2+i, rate)
	}
	if f, err := Load("preset:thesis"); err != nil || string(f.Marshal()) != want {
		t.Errorf("got %q, %v", f.Marshal(), err)
	}
	if _, err := Load("thesis"); err == nil || !strings.Contains(err.Error(), "write preset:thesis") {
		t.Errorf("without its prefix: %v", err)
	}
}
