<template>
  <div class="mgcc-scroll">
    <p class="mgcc-hint">{{ note }}</p>
    <table class="mgcc-table mgcc-agents">
      <tr>
        <th v-for="(title, column) in header" :class="{ 'mgcc-text': column < texts }">{{ title }}</th>
      </tr>
      <tr v-for="row in rows" :class="['mgcc-' + row.rank, { 'mgcc-chosen': row.name === chosen }]" @click="pick(row.name)">
        <td v-for="(cell, column) in row.cells" :class="{ 'mgcc-text': column < texts, 'mgcc-bid': header[column] === 'Bid' }"
          ><i v-if="!column && row.colour" :style="{ background: row.colour }"></i>{{ cell }}</td>
      </tr>
    </table>
  </div>
</template>

<script>
module.exports = {
  mounted() {
    this.showChosen();
  },
  watch: {
    chosen() {
      this.$nextTick(this.showChosen);
    },
  },
  methods: {
    showChosen() {
      this.$el.querySelector(".mgcc-chosen")?.scrollIntoView({ block: "nearest" });
    },
  },
};
</script>
