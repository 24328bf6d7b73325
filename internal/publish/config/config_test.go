package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func TestConfig(t *testing.T) {
	const clean = "# caf\u00e9\norigin = \"log.example\"\ninputs = [\"pki\"]\nwindow = \"90s\"\n[[issuer]]\ncertificate = \"ca.pem\"\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(clean, "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	d := datadir.Dir(t.TempDir())
	read := func(data string) (*Config, error) {
		if err := os.WriteFile(d.ConfigPath(), []byte(data), 0o644); err != nil {
			t.Fatal(err)
		}
		return Read(d)
	}
	want, err := read(clean)
	if err != nil || want.Window.Duration != 90*time.Second || want.Inputs[0] != filepath.Join(string(d), "pki") || len(want.Formats) != 2 {
		t.Fatalf("%+v, %v", want, err)
	}
	for _, data := range []string{string(wide), "\xef\xbb\xbf" + clean, strings.ReplaceAll(clean, "\u00e9", "\xe9")} {
		if got, err := read(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v, %v", data, got, err)
		}
	}
	for data, want := range map[string]string{
		clean + "whole = true\n":           `line 7: unknown key "issuer.whole"`,
		"origin = \"a\"\nwindow = 5\n":     "duration",
		"origin = \"a\"\nwindow = \n":      "line 2",
		"origin = \"a b\"":                 "not a usable name",
		"origin = \"a\"\nformats = []":     "formats is empty",
		"origin = \"a\"\nchannels = ['x']": "not all or priority",
		"version = 2\nnew = 1":             "upgrade",
	} {
		if _, err := read(data); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), d.ConfigPath()) {
			t.Errorf("%q gives %v, want %q", data, err, want)
		}
	}
}

func TestTemplates(t *testing.T) {
	parse := func(template Template) *Config {
		t.Helper()
		c, err := parseConfig([]byte("origin = \"log.example\"\n" + template))
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	if c := parse(PrivatePKI); c.Fetches() || c.Schedule.Duration != 0 {
		t.Errorf("%+v", c)
	}
	if c := parse(WebPKI); len(c.CCADB) == 0 || c.CT.LogList == "" || c.Schedule.Duration != 6*time.Hour || c.Fetch.FollowCertificateURLs {
		t.Errorf("%+v", c)
	}
	// Each setting that is only suggested must work once it is uncommented.
	suggested := regexp.MustCompile(`(?m)^# (\[\S+\]$|(\w+|"LOG ID") = )`)
	for _, template := range []Template{PrivatePKI, WebPKI} {
		all := strings.ReplaceAll(suggested.ReplaceAllString(string(template), "$1"), "LOG ID", LogID(formats.Digest{}))
		if reflect.DeepEqual(parse(Template(all)), parse(template)) {
			t.Error("nothing was uncommented")
		}
	}
}

func TestSourceSettings(t *testing.T) {
	if c, err := parseConfig([]byte("origin = 'a'\nccadb = ['report.csv']")); err != nil || c.Schedule.Duration != 6*time.Hour {
		t.Errorf("%+v, %v", c, err)
	}
	for data, want := range map[string]string{
		"[fetch]\nretries = '4'":          "line 3: the value must be a whole number",
		"ccadb = 'report.csv'":            "line 2: the value must be a list",
		"schedule =\u00a0'6h'":            "line 2: the line has a no-break space",
		"schedule = '5ms'":                "at least",
		"deadline = 'off'":                "above zero",
		"[fetch]\nrate = -1":              "below zero",
		"[ct]\nlog_list_key = 'key.pem'":  "go together",
		"[ct]\nwithdraw = ['Argon 2026']": "not the ID of a CT log",
	} {
		if _, err := parseConfig([]byte("origin = 'a'\n" + data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", data, err, want)
		}
	}
}
