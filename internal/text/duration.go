package text

import (
	"strconv"
	"strings"
	"time"
)

// ParseDuration is time.ParseDuration, and also reads whole days, such as "30d".
func ParseDuration(s string) (time.Duration, error) {
	days, ok := strings.CutSuffix(s, "d")
	if !ok {
		return time.ParseDuration(s)
	}
	n, err := strconv.ParseUint(days, 10, 16)
	return time.Duration(n) * 24 * time.Hour, err
}
