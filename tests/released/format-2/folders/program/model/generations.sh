# Each case has up to $1 offspring. The generator is Park and Miller's.
most=$1
state=$2
read -r cases <first-cases.txt
echo day,cases
for day in 0 1 2 3 4 5; do
  echo "$day,$cases"
  state=$((state * 48271 % 2147483647))
  cases=$((1 + state % (cases * most)))
done
