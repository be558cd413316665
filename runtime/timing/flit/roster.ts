/** Gives each thing a number for as long as it is under way, for packets and agendas to know it by. */
export class Roster<Item> {
  private readonly items: (Item | undefined)[] = [];
  private readonly vacant: number[] = [];

  get isEmpty(): boolean {
    return this.vacant.length === this.items.length;
  }

  add(item: Item): number {
    const number = this.vacant.pop() ?? this.items.length;
    this.items[number] = item;
    return number;
  }

  get(number: number): Item {
    const item = this.items[number];
    if (item === undefined) throw new Error(`Nothing has the number ${number}`);
    return item;
  }

  remove(number: number): void {
    this.items[number] = undefined;
    this.vacant.push(number);
  }
}
